import { Emitter } from '../util/emitter.ts'
import { Alarm } from '../util/time.ts'
import type { Change, Clock, Store } from '../ports.ts'

/** A store that finishes nothing for this long is of no more use to a lookup than a silent peer. */
export const STALLED_MS = 300

/** One timer serves every query, since one each would slow lookups. */
const CHECK_MS = STALLED_MS / 2

interface Waiter {
  limitMs: number
  giveUp(): void
}

/** The reads or the writes that are under way, and when they last made progress. */
interface Queue {
  pending: number
  movedAt: number
}

/** The store port, and whether it has stopped answering. */
export class Disk implements Store {
  /** It answers again, after work was passed over for its sake. */
  readonly resumed = new Emitter()
  private readonly reads: Queue = { pending: 0, movedAt: 0 }
  private readonly writes: Queue = { pending: 0, movedAt: 0 }
  private readonly waiters = new Set<Waiter>()
  private readonly alarm: Alarm
  private wasPassedOver = false

  constructor (private readonly store: Store, private readonly clock: Clock) {
    this.alarm = new Alarm(clock, () => this.check())
  }

  get (key: string): Promise<Uint8Array | undefined> {
    return this.track(this.reads, () => this.store.get(key))
  }

  write (changes: Change[]): Promise<void> {
    return this.track(this.writes, () => this.store.write(changes))
  }

  scan (prefix: string): AsyncIterable<{ key: string, value: Uint8Array }> {
    return this.store.scan(prefix)
  }

  isStalled (limitMs: number = STALLED_MS): boolean {
    const { reads, writes } = this
    const isStuck = ({ pending, movedAt }: Queue): boolean => pending > 0 && this.clock.elapsed() - movedAt >= limitMs
    return isStuck(reads) || isStuck(writes)
  }

  /** The work's result, or undefined once the store has stalled. Work is not begun on one that has. */
  unlessStalled<T extends object> (work: () => Promise<T>, limitMs: number = STALLED_MS): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const waiter = { limitMs, giveUp: () => resolve(undefined) }
      if (this.isStalled(limitMs)) return this.passOver(waiter)
      this.waiters.add(waiter)
      this.alarm.set(CHECK_MS)
      work().then(result => {
        this.waiters.delete(waiter)
        resolve(result)
      }, (error: unknown) => {
        this.waiters.delete(waiter)
        reject(error)
      })
    })
  }

  private check (): void {
    for (const waiter of this.waiters) if (this.isStalled(waiter.limitMs)) this.passOver(waiter)
    if (this.waiters.size > 0) this.alarm.set(CHECK_MS)
  }

  private passOver (waiter: Waiter): void {
    this.waiters.delete(waiter)
    this.wasPassedOver = true
    waiter.giveUp()
  }

  private async track<T> (queue: Queue, work: () => Promise<T>): Promise<T> {
    if (queue.pending++ === 0) queue.movedAt = this.clock.elapsed()
    try {
      return await work()
    } finally {
      queue.pending--
      queue.movedAt = this.clock.elapsed()
      if (this.wasPassedOver && !this.isStalled()) {
        this.wasPassedOver = false
        this.resumed.emit()
      }
    }
  }
}
