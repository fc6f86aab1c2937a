import { Outcome, PROVIDERS, RENEWAL_MS, signRecord } from '../records/record.ts'
import { RING, distance, idBytes, pointOf } from '../ring/point.ts'
import { NO_BYTES, sameBytes, totalBytes, withinTotal } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { Alarm, HOUR_MS, SECOND_MS, jittered } from '../util/time.ts'
import { Kind } from '../wire/messages.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Ledger } from '../store/ledger.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** Addresses tend to change several at a time. */
const SETTLE_MS = 100

/**
 * Our signed addresses: kept at our id's point for `findPeer`, and beside our provider records.
 * Always: one publication runs at a time, and another follows if the addresses changed meanwhile.
 */
export class OwnPeerRecord {
  private readonly key: Uint8Array
  private readonly alarm: Alarm
  private signed: { addresses: Uint8Array[], at: number, record: Promise<SignedRecord> } | undefined = undefined
  private published: SignedRecord | undefined = undefined
  private toldHolders: Uint8Array[] | undefined = undefined
  private publishing = false
  private failures = 0

  constructor (private readonly context: Context, private readonly ring: RingView, private readonly ledger: Ledger, private readonly writer: Writer) {
    this.key = idBytes(context.self.id) ?? NO_BYTES
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.publish()))
  }

  /** Signed afresh when our addresses have changed, or renewal is due. */
  async current (): Promise<SignedRecord> {
    const { clock, config } = this.context
    const addresses = this.addressesToSign()
    const due = this.signed !== undefined && Math.abs(clock.now() - this.signed.at) >= RENEWAL_MS && config.experiments.noRenewal !== true
    if (this.signed === undefined || due || !sameBytes(addresses, this.signed.addresses)) {
      const record = signRecord(this.context, { kind: Kind.peer, key: this.key, stamp: this.ledger.nextStamp(), addresses })
      this.signed = { addresses, at: clock.now(), record }
    }
    return await this.signed.record
  }

  addressesChanged (): void {
    this.alarm.set(SETTLE_MS)
  }

  /** We have joined a network, which may never have heard of us. */
  joined (): void {
    this.published = undefined
    this.alarm.set(0)
  }

  /** A holder cannot cut a signed list short, so we sign no more than most of our peers would hold. */
  private addressesToSign (): Uint8Array[] {
    const { peers } = this.ring
    const addresses = this.context.self.addresses()
    const bytes = totalBytes(addresses)
    if (peers.every(({ terms }) => terms.sizes.addressBytes >= bytes)) return addresses
    const limits = peers.map(({ terms }) => terms.sizes.addressBytes).sort((a, b) => b - a)
    return withinTotal(addresses, limits[Math.floor(limits.length / 2)])
  }

  private async publish (): Promise<void> {
    if (this.publishing || this.ring.peers.length === 0) return
    this.publishing = true
    let done = false
    try {
      done = await this.publishAtOwnPoint() && await this.tellHolders()
    } finally {
      this.publishing = false
      this.failures = done ? 0 : this.failures + 1
      const stale = done && this.published !== await this.current()
      this.alarm.set(stale ? 0 : jittered(this.context.random, done ? HOUR_MS : Math.min(SECOND_MS * 2 ** (this.failures - 1), HOUR_MS)))
    }
  }

  private async publishAtOwnPoint (): Promise<boolean> {
    const record = await this.current()
    if (record === this.published) return true
    const write = { records: [record], authors: [], handOver: false }
    const { results: [result], newer } = await this.writer.write(write, [pointOf(this.key)], { cancellation: new Cancellation() }, 'most')
    if (result.outcome === Outcome.superseded) {
      for (const { stamp } of newer) this.ledger.outrank(stamp)
      this.signed = this.toldHolders = undefined
    }
    if (result.outcome !== Outcome.stored) return false
    this.published = record
    return true
  }

  /** One small write for each stretch of the ring in which we provide anything, however many keys lie there. */
  private async tellHolders (): Promise<boolean> {
    const record = await this.current()
    if (this.toldHolders !== undefined && sameBytes(this.toldHolders, record.addresses)) return true
    const index = this.ledger.shelves.index(PROVIDERS)
    let told = true
    for (let start = 0; start < RING && !this.context.lifetime.ended;) {
      const first = index.list({ start, length: RING - start }, 1).at(0)
      if (first === undefined) break
      const last = Math.min(RING - 1, first + this.writer.widestSpan)
      told = await this.writer.sendAuthor(record, first, distance(first, last)) && told
      start = last + 1
    }
    if (told) this.toldHolders = record.addresses
    return told
  }
}
