import type { Clock, Random, Timer } from '../ports.ts'

export const SECOND_MS = 1000
export const MINUTE_MS = 60 * SECOND_MS
export const HOUR_MS = 60 * MINUTE_MS

export function sleep (clock: Clock, delayMs: number): Promise<void> {
  return new Promise(resolve => { clock.after(delayMs, resolve) })
}

/** The work's result, or undefined if it takes longer than the limit. The work is not stopped. */
export function within<T> (clock: Clock, limitMs: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(Math.max(0, limitMs), () => resolve(undefined))
    void work.then(resolve, reject).then(() => timer.cancel())
  })
}

/** Runs a piece of upkeep when it will not hold up lookups. */
export function inLull<T> (clock: Clock, work: () => Promise<T>): Promise<T> {
  return clock.lull === undefined ? work() : clock.lull().then(work)
}

/** Within a quarter of the delay, so that nodes started together drift apart. */
export function jittered (random: Random, delayMs: number): number {
  return delayMs * (0.75 + random.fraction() / 2)
}

/** How the wait before another try grows: it doubles from `firstMs` up to `slowestMs`. */
export interface Backoff {
  firstMs: number
  slowestMs: number
}

/** The wait after so many earlier waits in a row. Where many nodes may fail together, give `random`, so that they do not all try again at once. */
export function backoffMs ({ firstMs, slowestMs }: Backoff, waits: number, random?: Random): number {
  const delayMs = Math.min(firstMs * 2 ** waits, slowestMs)
  return random === undefined ? delayMs : jittered(random, delayMs)
}

/** A timer that rings at the earliest time it has been set for. */
export class Alarm {
  private timer: Timer | undefined = undefined
  private dueAt = Infinity

  constructor (private readonly clock: Clock, private readonly ring: () => void) {}

  set (delayMs: number): void {
    const dueAt = this.clock.elapsed() + delayMs
    if (dueAt >= this.dueAt) return
    this.timer?.cancel()
    this.dueAt = dueAt
    this.timer = this.clock.after(Math.max(0, delayMs), () => {
      this.dueAt = Infinity
      this.ring()
    })
  }

  clear (): void {
    this.timer?.cancel()
    this.dueAt = Infinity
  }
}

/** When something last happened, if it ever has. */
export class Occasion {
  private at: number | undefined = undefined

  constructor (private readonly clock: Clock) {}

  mark (): void {
    this.at = this.clock.elapsed()
  }

  /** How long it is until this much time has passed since. Not above 0 if it has, or if it never happened. */
  waitMs (intervalMs: number): number {
    return this.at === undefined ? 0 : this.at + intervalMs - this.clock.elapsed()
  }

  isWithin (intervalMs: number): boolean {
    return this.waitMs(intervalMs) > 0
  }
}
