import { InvalidParametersError } from '@libp2p/interface'
import { Outcome, signBatch, signRecord } from '../records/record.ts'
import { idBytes, pointOf } from '../ring/point.ts'
import { withinTotal } from '../util/bytes.ts'
import { Kind } from '../wire/messages.ts'
import type { Call } from '../asker/call.ts'
import type { Batches } from './batches.ts'
import type { FoundPeer } from '../asker/provider-set.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Ledger } from '../store/ledger.ts'
import type { SignedRecord } from '../wire/messages.ts'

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
    const { context, writer } = this
    const fields = { kind: Kind.vouchedProvider, ...this.claimAbout(peer) }
    let stored = 0
    await this.batches.each(keys.map(key => ({ point: pointOf(key), item: { key } })), peer.id, async batch => {
      const batched = batch.map(({ item }) => item.key)
      try {
        call.cancellation.throwIfCancelled()
        const signed = await signBatch(context, batched, this.ledger.nextStamp(), false, fields)
        const { results, isConfirmed, errorFor } = await writer.write({ records: [], batch: signed, authors: [], handOver: false }, batch.map(({ point }) => point), call)
        const endingIn = (outcome: number): Uint8Array[] => batched.filter((_, i) => results[i].outcome === outcome)
        for (const outcome of new Set(results.map(result => result.outcome))) {
          if (outcome === Outcome.stored) stored += endingIn(outcome).length
          else onSetback(endingIn(outcome), errorFor(outcome))
        }
        context.lifetime.background(isConfirmed.then(confirmed => confirmed ? undefined : onSetback(endingIn(Outcome.stored), errorFor(Outcome.elsewhere))))
      } catch (error) {
        onSetback(batched, error as Error)
      }
    })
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
