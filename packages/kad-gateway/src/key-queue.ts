import { Alarm, backoffMs, LimitExceededError, mapKey } from '@shingle/overlay'
import type { Addressed, Context } from './context.ts'

/** While keys trickle in, they wait this long for company. The first after a pause leaves at once. */
const GATHER_MS = 100
const FULL_CHUNK = 2048
const RETRY = { firstMs: 500, slowestMs: 30_000 }
/** Keys are given up once no retry has gone through for this long. */
const PATIENCE_MS = 3_600_000

type Keys = Map<string, Uint8Array>

/**
 * The keys that one client has provided and the network has yet to store. Kad tells a provider nothing, so whatever fails is tried again.
 * One chunk is on its way at a time, and a key leaves only by being stored or by being counted as dropped.
 */
export class KeyQueue {
  private fresh: Keys = new Map()
  private sending: Keys = new Map()
  private failed: Keys = new Map()
  private readonly alarm: Alarm
  private sentAt = -Infinity
  private retry: { since: number, count: number, at: number } | undefined = undefined

  /** `onResize` is told by how much the size has changed. */
  constructor (
    private readonly context: Pick<Context, 'clock' | 'counts' | 'lifetime' | 'log' | 'overlay' | 'run'>,
    private readonly provider: () => Addressed,
    private readonly onResize: (change: number) => void
  ) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.send()))
  }

  get size (): number {
    return this.fresh.size + this.sending.size + this.failed.size
  }

  has (key: Uint8Array): boolean {
    const name = mapKey(key)
    return this.fresh.has(name) || this.sending.has(name) || this.failed.has(name)
  }

  add (key: Uint8Array): void {
    if (this.has(key)) return
    this.fresh.set(mapKey(key), Uint8Array.from(key))
    this.onResize(1)
    this.schedule()
  }

  private schedule (): void {
    const { fresh, failed, retry, alarm } = this
    const now = this.context.clock.elapsed()
    if (this.sending.size > 0) return
    if (fresh.size > 0) alarm.set(fresh.size >= FULL_CHUNK ? 0 : Math.max(0, this.sentAt + GATHER_MS - now))
    if (failed.size > 0) alarm.set((retry?.at ?? now) - now)
  }

  private async send (): Promise<void> {
    const { clock, counts, overlay, run } = this.context
    if (this.sending.size > 0) return
    this.sentAt = clock.elapsed()
    const isRetry = this.failed.size > 0 && this.sentAt >= (this.retry?.at ?? 0)
    this.sending = isRetry ? new Map([...this.failed, ...this.fresh]) : this.fresh
    this.fresh = new Map()
    if (isRetry) this.failed = new Map()
    const keys = [...this.sending.values()]
    if (keys.length === 0) return this.schedule()

    const stored = await run(call => overlay.vouchForProvider(this.provider(), keys, call, (some, error) => this.putOff(some, error)))
    counts.add('vouchedKeys', stored)
    this.sending = new Map()
    if (isRetry) this.backOff()
    this.onResize(-keys.length)
    this.schedule()
  }

  /** Holders that are full will not have room in time, and the client provides again in a day. */
  private putOff (keys: Uint8Array[], error: Error): void {
    const { failed, context: { clock, counts, log } } = this
    const now = clock.elapsed()
    const retry = this.retry ??= { since: now, count: 0, at: now + RETRY.firstMs }
    const isFull = error instanceof LimitExceededError && error.limit.endsWith('Bytes')
    if (isFull || now - retry.since > PATIENCE_MS) {
      if (failed.size === 0 && isFull) this.retry = undefined
      counts.drop('unstored', keys.length)
      return log.error('dropped %d keys of %s - %e', keys.length, this.provider().id, error)
    }
    const before = failed.size
    for (const key of keys) failed.set(mapKey(key), key)
    this.onResize(failed.size - before)
    this.schedule()
  }

  private backOff (): void {
    const { retry } = this
    if (retry === undefined || this.failed.size === 0) {
      this.retry = undefined
      return
    }
    retry.at = this.context.clock.elapsed() + backoffMs(RETRY, ++retry.count)
  }
}
