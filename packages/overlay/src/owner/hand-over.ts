import { unwatched } from '../asker/call.ts'
import { Outcome, bytesOf } from '../records/record.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { Alarm, backoffMs, jittered, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import type { WriteResult } from '../asker/tally.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Placed } from '../records/record.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Backoff } from '../util/time.ts'

const RECORDS_AT_ONCE = 128
/** Joiners fetch their records, so only a sudden loss of this much, as in a merge, may leave some with no holder. */
const SHRUNK = 0.6
/** A loss counts half as sudden after this long. */
const SUDDEN_MS = MINUTE_MS
const PROMPT_MS = SECOND_MS
/** Long enough for a node that is a client only until its dial-back comes. */
const CLIENT_MS = 5 * SECOND_MS
const LAZY_MS = 60 * MINUTE_MS
const RETRY: Backoff = { firstMs: 10 * SECOND_MS, slowestMs: LAZY_MS }

/** Whether enough of its new cover has a record, or a newer one, for us to drop it. */
export function isInOtherHands ({ isSure, outcome }: WriteResult): boolean {
  return isSure && (outcome === Outcome.stored || outcome === Outcome.superseded)
}

/**
 * Routes records that lie outside our segment to their present cover, and drops them only on receipts.
 * No record in our segment is dropped, and none that has replaced the one that was sent.
 */
export class HandOver {
  private readonly alarm: Alarm
  /** The longest that our segment has been since we last held nothing beyond it. */
  private longest = RING
  /** How long it has been lately, and when we last worked that out. */
  private lately = { length: 0, at: 0 }
  private length = RING
  private position: number
  private running = false
  private failures = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly holdings: Holdings,
    private readonly writer: Writer
  ) {
    this.position = context.self.position
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.run()))
    ring.changed.on(() => this.review())
  }

  review (): void {
    const { ring, lately, context: { self, clock, random } } = this
    if (self.position !== this.position) this.longest = this.length = RING
    this.position = self.position
    this.longest = Math.max(this.longest, ring.length)
    // The length stood still since the last review, so only what was lost before that has aged.
    const aged = lately.length * 2 ** ((lately.at - clock.elapsed()) / SUDDEN_MS)
    this.lately = { length: Math.max(aged, this.length, ring.length), at: clock.elapsed() }
    this.length = ring.length
    if (ring.length === this.longest || this.running || this.failures > 0) return
    const delayMs = ring.length < this.lately.length * SHRUNK ? PROMPT_MS : LAZY_MS
    this.alarm.set(jittered(random, self.serving ? delayMs : CLIENT_MS))
  }

  private async run (): Promise<void> {
    const { ring, context } = this
    const { longest } = this
    this.longest = this.lately.length = ring.length
    this.running = true
    let complete = true
    try {
      if (this.holdings.shelves.isLoading) await this.holdings.shelves.loaded
      for (const family of this.holdings.shelves.families()) complete = await this.handOver(family) && complete
    } finally {
      this.running = false
      this.failures = complete ? 0 : this.failures + 1
      if (complete) this.review()
      else {
        this.longest = Math.max(this.longest, longest)
        this.alarm.set(backoffMs(RETRY, this.failures - 1, context.random))
      }
    }
  }

  private async handOver (family: string): Promise<boolean> {
    const { ring, holdings, context } = this
    const { position } = context.self
    let complete = true
    for (let offset = ring.length; offset < RING && !context.lifetime.ended && context.self.position === position;) {
      offset = Math.max(offset, ring.length)
      const points = holdings.shelves.index(family).list({ start: wrap(position + offset), length: RING - offset }, RECORDS_AT_ONCE)
      if (points.length === 0) break
      if (ring.peers.length === 0) return false
      const near = points.filter(point => distance(points[0], point) <= this.writer.widestSpan)
      offset = distance(position, near[near.length - 1]) + 1
      for await (const parcel of this.parcels(family, near)) complete = await this.send(family, parcel) && complete
    }
    return complete
  }

  private async * parcels (family: string, points: number[]): AsyncIterable<Placed[]> {
    const { clock, config: { limits } } = this.context
    // Our peers stand for the servers on the way.
    const frameBytes = Math.min(limits.frameBytes, ...this.ring.peers.map(({ sizes }) => sizes.frameBytes))
    let parcel: Placed[] = []
    let bytes = 0
    const authors = new Set<string>()
    for (const point of points) {
      for (const record of await this.holdings.shelves.read(family, point)) {
        if (record.expires <= clock.now()) continue
        if (parcel.length === RECORDS_AT_ONCE || bytes > frameBytes / 4) {
          yield parcel
          ;[parcel, bytes] = [[], 0]
          authors.clear()
        }
        parcel.push({ record, family, point })
        bytes += bytesOf(record) + (authors.has(record.author) ? 0 : limits.addressBytes + 2 * bytesOf(record))
        authors.add(record.author)
      }
    }
    if (parcel.length > 0) yield parcel
  }

  private async send (family: string, parcel: Placed[]): Promise<boolean> {
    const records = parcel.map(({ record }) => record)
    const write = { records, authors: await this.holdings.authorsOf(records), handOver: true }
    const { results } = await this.writer.write(write, parcel.map(({ point }) => point), unwatched())
    const safe = parcel.filter(({ point }, i) => isInOtherHands(results[i]) && !this.ring.covers(point))
    await this.holdings.drop(family, safe)
    return parcel.every(({ point }) => this.ring.covers(point) || safe.some(kept => kept.point === point))
  }
}
