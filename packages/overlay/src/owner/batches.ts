import { Outcome, signBatch } from '../records/record.ts'
import { Peer } from '../ring/peer.ts'
import { RingView } from '../ring/ring-view.ts'
import { isOneNeighbourhood } from '../ring/scale.ts'
import { Semaphore } from '../util/semaphore.ts'
import type { Call } from '../asker/call.ts'
import type { Writer, Written } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Scale } from '../ring/scale.ts'
import type { SignedRecord } from '../wire/messages.ts'
import type { OwnPeerRecord } from './own-peer-record.ts'

/** Past this, each key's proof grows faster than the signatures saved are worth. */
const MAX_BATCH_KEYS = 256
const BATCHES_AT_ONCE = 4
const SMALL_BATCHES_AT_ONCE = 64
const SMALL_BATCH_KEYS = 16
const CLOSE_BY_MS = 20

/** With no round trips to hide and no covers to spread over, a second large batch would only queue ahead of the holders' lookups. */
export function batchesTakeTurns (scale: Scale, servers: ReadonlyArray<Pick<Peer, 'nearestMs'>>): boolean {
  return isOneNeighbourhood(scale) && 2 * servers.filter(({ nearestMs }) => nearestMs <= CLOSE_BY_MS).length >= servers.length
}

interface Keyed {
  point: number
  item: { key: Uint8Array }
}

/** What every record of a run says, but for its key. */
export interface Claim extends Partial<Pick<SignedRecord, 'kind' | 'about' | 'addresses'>> {
  stamp: number
  withdrawn: boolean
  ttlMs?: number
}

export interface SentBatch<T> extends Pick<Written, 'newer' | 'isConfirmed'> {
  /** Each key with its outcome, and with an error unless it was stored. */
  keys: Array<{ one: T, outcome: number, error: Error | undefined }>
}

/** Sends provider records in signed batches, each within a short stretch of the ring. Only a few large ones are on their way, and providers take turns. */
export class Batches {
  private readonly large = new Semaphore(BATCHES_AT_ONCE)
  private readonly largeInTurn = new Semaphore(1)
  private readonly small = new Semaphore(SMALL_BATCHES_AT_ONCE)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'self' | 'signer'>,
    private readonly ring: RingView,
    private readonly writer: Writer,
    private readonly peerRecord: OwnPeerRecord
  ) {}

  async send<T extends Keyed> (keys: T[], claim: Claim, call: Call): Promise<Array<SentBatch<T>>> {
    if (keys.length === 0) return []
    await this.writer.ready()
    const { self } = this.context
    const large = batchesTakeTurns(self.scale, this.ring.peers) ? this.largeInTurn : this.large
    const queueFor = (batch: T[]): Semaphore => batch.length > SMALL_BATCH_KEYS ? large : this.small
    return await Promise.all(this.cut(keys).map(batch => queueFor(batch).run(() => this.sendBatch(batch, claim, call), claim.about ?? self.id)))
  }

  private async sendBatch<T extends Keyed> (batch: T[], { stamp, withdrawn, ...fields }: Claim, call: Call): Promise<SentBatch<T>> {
    try {
      const authors = withdrawn || fields.about !== undefined ? [] : [await this.peerRecord.current()]
      call.cancellation.throwIfCancelled()
      const signed = await signBatch(this.context, batch.map(({ item }) => item.key), stamp, withdrawn, fields)
      const write = { records: [], batch: signed, authors, handOver: false }
      // A read may go to any one member, so a withdrawal waits for them all.
      const demand = withdrawn ? 'everyone' : 'quorum'
      const { results, newer, isConfirmed, errorFor } = await this.writer.write(write, batch.map(({ point }) => point), call, demand)
      const failures = new Set(results.map(({ outcome }) => outcome).filter(outcome => outcome !== Outcome.stored))
      const errors = new Map([...failures].map(outcome => [outcome, errorFor(outcome)]))
      return { keys: results.map(({ outcome }, i) => ({ one: batch[i], outcome, error: errors.get(outcome) })), newer, isConfirmed }
    } catch (error) {
      return { keys: batch.map(one => ({ one, outcome: Outcome.elsewhere, error: error as Error })), newer: [], isConfirmed: Promise.resolve(true) }
    }
  }

  private cut<T extends Keyed> (keys: T[]): T[][] {
    const { batchBytes } = this.context.config.limits
    const { widestSpan } = this.writer
    const batches: T[][] = []
    let batch: T[] = []
    let bytes = 0
    for (const one of [...keys].sort((a, b) => a.point - b.point)) {
      bytes += one.item.key.length
      if (batch.length === 0 || batch.length === MAX_BATCH_KEYS || bytes > batchBytes || one.point - batch[0].point > widestSpan) {
        batches.push(batch = [])
        bytes = one.item.key.length
      }
      batch.push(one)
    }
    return batches
  }
}
