import { unwatched } from '../asker/call.ts'
import { CLOCK_SKEW_MS, Outcome, PROVIDERS, RENEWAL_MS, signRecord } from '../records/record.ts'
import { WHOLE_RING } from '../ring/arc.ts'
import { idBytes, pointOf } from '../ring/point.ts'
import { NO_BYTES, sameBytes, totalBytes, withinTotal } from '../util/bytes.ts'
import { Semaphore } from '../util/semaphore.ts'
import { Alarm, backoffMs, HOUR_MS, jittered, SECOND_MS } from '../util/time.ts'
import { Kind } from '../wire/messages.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Backoff } from '../util/time.ts'
import type { Arc, SignedRecord } from '../wire/messages.ts'

/** Addresses tend to change several at a time. */
const SETTLE_MS = 100
const RETRY: Backoff = { firstMs: SECOND_MS, slowestMs: HOUR_MS }
const STRETCHES_AT_ONCE = 16

/**
 * Our signed addresses: kept at our id's point for `findPeer`, and beside our provider records.
 * One publication runs at a time, and another follows if the addresses changed meanwhile.
 */
export class OwnPeerRecord {
  readonly key: Uint8Array
  /** When the holders of our id's point last took it, by `elapsed`. Undefined while they are still to be sent it. */
  publishedAt: number | undefined = undefined
  private readonly alarm: Alarm
  private signed: { addresses: Uint8Array[], at: number, record: Promise<SignedRecord> } | undefined = undefined
  private published: SignedRecord | undefined = undefined
  private toldHolders: Uint8Array[] | undefined = undefined
  private publishing = false
  private failures = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'random' | 'self' | 'signer'>,
    private readonly ring: RingView,
    private readonly ledger: Ledger,
    private readonly writer: Writer
  ) {
    this.key = idBytes(context.self.id) ?? NO_BYTES
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.publish()))
  }

  /** Signed afresh when our addresses have changed, renewal is due, or the clock that we signed by has proved to be ahead. */
  async current (): Promise<SignedRecord> {
    const { clock, config } = this.context
    const addresses = this.addressesToSign()
    const ageMs = clock.now() - (this.signed?.at ?? 0)
    const due = ageMs < -CLOCK_SKEW_MS || (ageMs >= RENEWAL_MS && config.experiments.noRenewal !== true)
    if (this.signed === undefined || due || !sameBytes(addresses, this.signed.addresses)) {
      const record = signRecord(this.context, { kind: Kind.peer, key: this.key, stamp: this.ledger.nextStamp(), addresses })
      this.signed = { addresses, at: clock.now(), record }
    }
    return await this.signed.record
  }

  addressesChanged (): void {
    this.failures = 0
    this.alarm.set(SETTLE_MS)
  }

  /** What failed before may work now. */
  resume (): void {
    this.failures = 0
    this.alarm.set(0)
  }

  /** Some of its holders have turned out to lack it: those of our id's point, or those of our keys. */
  sendAgain (to: 'own point' | 'holders'): void {
    if (to === 'holders') this.toldHolders = undefined
    else this.published = this.publishedAt = undefined
    this.resume()
  }

  /** A holder cannot cut a signed list short, so we sign no more than most of our peers would hold. */
  private addressesToSign (): Uint8Array[] {
    const { peers } = this.ring
    const addresses = this.context.self.addresses()
    const bytes = totalBytes(addresses)
    if (peers.every(({ sizes }) => sizes.addressBytes >= bytes)) return addresses
    const limits = peers.map(({ sizes }) => sizes.addressBytes).sort((a, b) => b - a)
    return withinTotal(addresses, limits[Math.floor(limits.length / 2)])
  }

  private async publish (): Promise<void> {
    if (this.publishing || this.ring.peers.length === 0) return
    this.publishing = true
    let done = false
    try {
      done = (await Promise.all([this.publishAtOwnPoint(), this.tellHolders()])).every(Boolean)
    } finally {
      this.publishing = false
      this.failures = done ? 0 : this.failures + 1
      const stale = done && (this.published !== await this.current() || this.toldHolders === undefined)
      this.alarm.set(stale ? 0 : jittered(this.context.random, done ? HOUR_MS : backoffMs(RETRY, this.failures - 1)))
    }
  }

  private async publishAtOwnPoint (): Promise<boolean> {
    const record = await this.current()
    if (record === this.published) return true
    const write = { records: [record], authors: [], handOver: false }
    const { results: [result], newer, isConfirmed } = await this.writer.write(write, [pointOf(this.key)], unwatched())
    if (result.outcome === Outcome.superseded) {
      for (const { stamp } of newer) this.ledger.outrank(stamp)
      this.signed = this.toldHolders = undefined
    }
    if (result.outcome !== Outcome.stored || !await isConfirmed) return false
    this.published = record
    this.publishedAt = this.context.clock.elapsed()
    return true
  }

  /** One small write for each stretch of the ring in which we provide anything, however many keys lie there. */
  private async tellHolders (): Promise<boolean> {
    if (this.ledger.shelves.isLoading) await this.ledger.shelves.loaded
    const record = await this.current()
    if (this.toldHolders !== undefined && sameBytes(this.toldHolders, record.addresses)) return true
    const index = this.ledger.shelves.index(PROVIDERS)
    const turns = new Semaphore(STRETCHES_AT_ONCE)
    const send = ({ start, length }: Arc): Promise<boolean> =>
      turns.run(async () => !this.context.lifetime.ended && await this.writer.sendAuthor(record, start, length - 1))
    const told = (await Promise.all(index.stretches(WHOLE_RING, this.writer.widestSpan + 1).map(send))).every(Boolean)
    if (told && this.signed !== undefined) this.toldHolders = record.addresses
    return told
  }
}
