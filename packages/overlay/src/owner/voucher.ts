import { InvalidParametersError } from '@libp2p/interface'
import { NoPeersError } from '../errors.ts'
import { Outcome, signRecord } from '../records/record.ts'
import { idBytes, pointOf } from '../ring/point.ts'
import { withinTotal } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { Kind } from '../wire/messages.ts'
import type { Call } from '../asker/call.ts'
import type { Batches } from './batches.ts'
import type { FoundPeer } from '../asker/testimony.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Ledger } from '../store/ledger.ts'
import type { SignedRecord } from '../wire/messages.ts'

const UNCONFIRMED = 'No other path has confirmed that the holders took the records'

/** Keys that may not have been stored. It can come after the call has ended, when its check finds nothing. */
export type Setback = (keys: Uint8Array[], error: Error) => void

/** Signs for what a peer that cannot sign has told us. Nothing is listed in the ledger, so it expires unless that peer tells us again. */
export class Voucher {
  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'signer'>,
    private readonly ledger: Ledger,
    private readonly writer: Writer,
    private readonly batches: Batches
  ) {}

  /** Resolves to how many of the keys were acknowledged. */
  async forProvider (peer: FoundPeer, keys: Uint8Array[], call: Call, onSetback: Setback): Promise<number> {
    const claim = { kind: Kind.vouchedProvider, stamp: this.ledger.nextStamp(), withdrawn: false, ...this.claimAbout(peer) }
    let stored = 0
    for (const batch of await this.batches.send(keys.map(key => ({ point: pointOf(key), item: { key } })), claim, call)) {
      for (const [error, some] of groupBy(batch.keys, ({ error }) => error)) {
        const alike = some.map(({ one }) => one.item.key)
        if (error !== undefined) onSetback(alike, error)
        else this.context.lifetime.background(batch.isConfirmed.then(isHeld => isHeld ? undefined : onSetback(alike, new NoPeersError(UNCONFIRMED))))
        if (error === undefined) stored += alike.length
      }
    }
    return stored
  }

  /** Resolves once the record has been checked. */
  async forPeer (peer: FoundPeer, call: Call): Promise<void> {
    const key = idBytes(peer.id)
    if (key === undefined) throw new InvalidParametersError('Only a peer id can be vouched for')
    await this.writer.ready()
    const record = await signRecord(this.context, { kind: Kind.vouchedPeer, key, stamp: this.ledger.nextStamp(), ...this.claimAbout(peer) })
    const { results: [{ outcome }], isConfirmed, errorFor } = await this.writer.write({ records: [record], authors: [], handOver: false }, [pointOf(key)], call)
    if (outcome !== Outcome.stored) throw errorFor(outcome)
    if (!await isConfirmed) throw errorFor(Outcome.elsewhere)
  }

  private claimAbout ({ id, addresses }: FoundPeer): Pick<SignedRecord, 'about' | 'addresses'> {
    return { about: id, addresses: withinTotal(addresses, this.context.config.limits.addressBytes) }
  }
}
