import { Pacer } from './pacer.ts'
import { afterPoll } from './turns.ts'
import type { Clock, Random, Timer } from '@shingle/overlay'

/** Nodes that share a thread share its time. */
const pacer = new Pacer()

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

  lull (): Promise<void> {
    return new Promise(resolve => {
      if (this.stopped) return
      const timer: Timer = { cancel: () => leave() }
      this.timers.add(timer)
      const leave = pacer.add(() => {
        this.timers.delete(timer)
        resolve()
      })
    })
  }

  stop (): void {
    this.stopped = true
    for (const timer of this.timers) timer.cancel()
  }
}

/** Asking the system costs more than the bytes of many nonces do. */
const DRAWN_BYTES = 1024
let unused = new Uint8Array(0)

export const systemRandom: Random = {
  fraction: () => Math.random(),
  bytes (length) {
    if (unused.length < length) unused = crypto.getRandomValues(new Uint8Array(Math.max(length, DRAWN_BYTES)))
    const bytes = unused.slice(0, length)
    unused = unused.subarray(length)
    return bytes
  }
}
