import { messageOf } from '../errors.ts'
import { PROVIDERS, RENEWAL_MS } from '../records/record.ts'
import { WHOLE_RING } from '../ring/arc.ts'
import { RING, distance, idBytes, pointOf, wrap } from '../ring/point.ts'
import { NO_BYTES, fromText, toText } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { Semaphore } from '../util/semaphore.ts'
import { Alarm, backoffMs, HOUR_MS, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import type { Backoff } from '../util/time.ts'
import type { Announcer } from './announcer.ts'
import type { Publisher } from './publisher.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Arc } from '../wire/messages.ts'

const STORE_KEY = '/state/swept'
const TICK_MS = MINUTE_MS
/** Progress is saved after each step, so a restart repeats at most this much. */
const LONGEST_STEP_MS = RENEWAL_MS / 128
const POINTS_AT_ONCE = 4096
const VALUES_AT_ONCE = 16
const WARN_BEHIND_MS = HOUR_MS
const RETRY: Backoff = { firstMs: 5 * SECOND_MS, slowestMs: 10 * MINUTE_MS }
const FRESH_RETRY: Backoff = { ...RETRY, slowestMs: 30 * SECOND_MS }

/**
 * Renews our records by sweeping the ring once in each renewal period, like the
 * hand of a clock. The load is even, neighbouring keys share batches, and the
 * only state is the time up to which the sweep is done.
 * Every key before the hand has been renewed or is marked for another try, and one sweep runs at a time.
 */
export class Renewal {
  private readonly sweepAlarm: Alarm
  private readonly retryAlarm: Alarm
  /** Each owner starts elsewhere, so that they do not all visit one sector at once. */
  private readonly origin: number
  private readonly cancellation = new Cancellation()
  private readonly values = new Semaphore(VALUES_AT_ONCE)
  private sweptUntil = 0
  private isLoaded = false
  private saved = false
  private sweeping = false
  private retrying = false
  private retries = 0
  private warned = false

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random' | 'self' | 'store'>,
    private readonly ring: RingView,
    private readonly ledger: Ledger,
    private readonly announcer: Announcer,
    private readonly publisher: Publisher
  ) {
    this.origin = pointOf(idBytes(context.self.id) ?? NO_BYTES)
    this.sweepAlarm = new Alarm(context.clock, () => context.lifetime.background(this.sweep()))
    this.retryAlarm = new Alarm(context.clock, () => context.lifetime.background(this.retry()))
    // A key that keeps failing must not make a fresh failure wait as long.
    const retrySoon = (): void => { if (!this.retrying) this.retryAlarm.set(backoffMs(FRESH_RETRY, this.retries, context.random)) }
    for (const { failed } of [announcer, publisher]) failed.on(retrySoon)
  }

  get behindMs (): number {
    return this.ledger.size === 0 || !this.isLoaded ? 0 : Math.max(0, this.context.clock.now() - this.sweptUntil - 2 * TICK_MS)
  }

  /** Reads the ledger, and how far the sweep had come. Nothing is renewed until then. */
  async load (): Promise<void> {
    const { store, clock } = this.context
    await this.ledger.shelves.load()
    const stored = await store.get(STORE_KEY)
    this.saved = stored !== undefined && this.ledger.size > 0
    // With keys but no note of the sweep, any of them may be due.
    this.sweptUntil = this.ledger.size === 0 ? clock.now() : Number(toText(stored ?? NO_BYTES)) || clock.now() - RENEWAL_MS
    this.isLoaded = true
    if (this.ledger.size > 0) this.sweepAlarm.set(TICK_MS)
    if (this.ring.peers.length > 0) this.resume()
  }

  /** Called before the ledger gains keys. */
  expectKeys (): void {
    const { context } = this
    if (!this.isLoaded) return
    if (this.ledger.size === 0 && !this.sweeping) this.sweptUntil = context.clock.now()
    if (!this.saved) context.lifetime.background(this.save())
    this.sweepAlarm.set(TICK_MS)
  }

  /** What failed before may work now. */
  resume (): void {
    this.retries = 0
    if (this.ledger.unannounced > 0) this.retryAlarm.set(0)
    if (this.ledger.size > 0) this.sweepAlarm.set(0)
  }

  /** Returns how many points it tried. Those that fail are marked in the ledger, and retried apart from the sweep. */
  async renewIn (arc: Arc, families: string[] = this.ledger.shelves.families(), passes?: (mark: number) => boolean): Promise<number> {
    const { ledger: { shelves }, cancellation } = this
    let tried = 0
    for (const family of families) {
      for (let offset = 0; offset < arc.length && !this.context.lifetime.ended;) {
        const points = shelves.index(family).list({ start: wrap(arc.start + offset), length: arc.length - offset }, POINTS_AT_ONCE, passes)
        if (points.length === 0) break
        if (family === PROVIDERS) await this.announcer.reannounce(points, { cancellation })
        else await Promise.all(points.map(point => this.values.run(() => this.publisher.renew(family, point, { cancellation }))))
        tried += points.length
        offset = distance(arc.start, points[points.length - 1]) + 1
      }
    }
    return tried
  }

  private async sweep (): Promise<void> {
    const { context, ledger } = this
    if (this.sweeping || !this.isLoaded || ledger.size === 0 || context.config.experiments.noRenewal === true) return
    this.sweeping = true
    try {
      const now = Math.floor(context.clock.now())
      this.report()
      // A whole turn renews everything, however long we were away, and a clock that went back starts from where it is.
      let from = Math.min(now, Math.max(this.sweptUntil, now - RENEWAL_MS))
      this.sweptUntil = Math.min(this.sweptUntil, now)
      while (from < now && (this.ring.peers.length > 0 || context.self.serving) && !context.lifetime.ended) {
        const to = Math.min(now, from + LONGEST_STEP_MS)
        const start = this.handAt(from)
        const renewed = await this.renewIn({ start, length: distance(start, this.handAt(to)) })
        this.sweptUntil = from = to
        if (renewed > 0) await this.save()
      }
      this.report()
    } finally {
      this.sweeping = false
      this.sweepAlarm.set(TICK_MS)
    }
  }

  private handAt (time: number): number {
    return wrap(this.origin + Math.floor(time % RENEWAL_MS / RENEWAL_MS * RING))
  }

  private async retry (): Promise<void> {
    if (this.retrying) return
    this.retrying = true
    this.retries++
    try {
      if (this.ring.peers.length > 0) await this.renewIn(WHOLE_RING, undefined, unannounced => unannounced === 1)
    } finally {
      this.retrying = false
      if (this.ledger.unannounced === 0) this.retries = 0
      else this.retryAlarm.set(backoffMs(RETRY, this.retries, this.context.random))
    }
  }

  private report (): void {
    const behind = this.behindMs >= WARN_BEHIND_MS
    if (behind && !this.warned) this.context.observer.warn(`renewal is ${Math.round(this.behindMs / MINUTE_MS)} minutes behind; records expire if it falls 26 hours behind`)
    this.warned = behind
  }

  private async save (): Promise<void> {
    this.saved = true
    try {
      await this.context.store.write([{ key: STORE_KEY, value: fromText(String(Math.floor(this.sweptUntil))) }])
    } catch (error) {
      this.saved = false
      this.context.observer.warn(`cannot save the progress of renewal: ${messageOf(error)}`)
    }
  }
}
