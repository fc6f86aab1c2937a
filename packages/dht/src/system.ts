import type { Clock, Random, Timer } from '@shingle/overlay'

/** Runs after the event loop has read its sockets. */
export const afterPoll: (callback: () => void) => void = typeof setImmediate === 'function' ? setImmediate : callback => setTimeout(callback, 0)

export const nextTurn = (): Promise<void> => new Promise(resolve => afterPoll(resolve))

/** The clock port. `stop` cancels every timer, so that the process can exit. */
export class SystemClock implements Clock {
  private readonly timers = new Set<Timer>()
  private stopped = false

  now (): number {
    return Date.now()
  }

  elapsed (): number {
    return performance.now()
  }

  after (delayMs: number, callback: () => void): Timer {
    if (this.stopped) return { cancel: () => {} }
    const fire = (): void => {
      if (this.timers.delete(timer)) callback()
    }
    // After a busy spell timers run before sockets are read, and would take replies that have arrived for missing.
    const handle = delayMs <= 0 ? undefined : setTimeout(() => afterPoll(fire), delayMs)
    if (handle === undefined) afterPoll(fire)
    const timer: Timer = {
      cancel: () => {
        clearTimeout(handle)
        this.timers.delete(timer)
      }
    }
    this.timers.add(timer)
    return timer
  }

  sleep (delayMs: number): Promise<void> {
    return new Promise(resolve => { this.after(delayMs, resolve) })
  }

  stop (): void {
    this.stopped = true
    for (const timer of this.timers) timer.cancel()
  }
}

export const systemRandom: Random = {
  fraction: () => Math.random(),
  bytes: length => crypto.getRandomValues(new Uint8Array(length))
}
