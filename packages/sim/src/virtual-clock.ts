import type { Clock, Timer } from '@shingle/overlay'

const WHEEL_MS = 2 ** 16
const TURNS_PER_SWEEP = 4

/** What the wall clock shows when a run begins. */
const EPOCH_MS = Date.UTC(2030, 0, 1)

/** Something that happens at a virtual time. Subclassing it saves a closure for each message. */
export abstract class Scheduled {
  dueMs = 0
  next: Scheduled | undefined = undefined
  abstract fire (): void

  /** Whether firing would do nothing, now or later. */
  get moot (): boolean {
    return false
  }
}

class Callback extends Scheduled implements Timer {
  constructor (private callback: (() => void) | undefined) {
    super()
  }

  fire (): void {
    this.callback?.()
  }

  cancel (): void {
    this.callback = undefined
  }
}

/**
 * Time that passes only inside `run`, in whole milliseconds. Promises settle
 * fully between one millisecond and the next, so async code replays exactly
 * as long as it waits on nothing but this clock.
 */
export class VirtualClock implements Clock {
  private timeMs = 0
  private onWheel = 0
  private running = false
  private readonly heads = new Array<Scheduled | undefined>(WHEEL_MS).fill(undefined)
  private readonly tails = new Array<Scheduled | undefined>(WHEEL_MS).fill(undefined)
  /** Events too far off for the wheel, by the turn in which they fall. */
  private readonly laterTurns = new Map<number, Scheduled[]>()

  now (): number {
    return EPOCH_MS + this.timeMs
  }

  elapsed (): number {
    return this.timeMs
  }

  after (delayMs: number, callback: () => void): Timer {
    const timer = new Callback(callback)
    this.schedule(delayMs, timer)
    return timer
  }

  schedule (delayMs: number, event: Scheduled): void {
    if (!Number.isFinite(delayMs)) throw new RangeError(`A delay must be finite, not ${delayMs}`)
    event.dueMs = this.timeMs + Math.max(0, Math.ceil(delayMs))
    if (event.dueMs - this.timeMs < WHEEL_MS) return this.putOnWheel(event)
    const turn = Math.floor(event.dueMs / WHEEL_MS)
    const waiting = this.laterTurns.get(turn)
    if (waiting === undefined) this.laterTurns.set(turn, [event])
    else waiting.push(event)
  }

  /** Lets `durationMs` pass, or less if `done` turns true first. */
  async run (durationMs: number, done: () => boolean = () => false): Promise<void> {
    if (this.running) throw new Error('The virtual clock is already running')
    this.running = true
    const endMs = this.timeMs + Math.ceil(durationMs)
    try {
      await new Promise<void>((resolve, reject) => {
        // Node runs a tick queued from a microtask only once no microtask is left.
        const afterPromises = (): void => process.nextTick(step)
        const settled = Promise.resolve()
        const step = (): void => {
          try {
            if (done() || !this.fireNext(endMs)) resolve()
            else void settled.then(afterPromises)
          } catch (error) {
            reject(error)
          }
        }
        void settled.then(afterPromises)
      })
    } finally {
      this.running = false
    }
  }

  /** Lets time pass until the promise settles. */
  async settle<T> (promise: Promise<T>, limitMs: number = 3_600_000): Promise<T> {
    let settled = false
    const mark = (): void => { settled = true }
    promise.then(mark, mark)
    await this.run(limitMs, () => settled)
    if (!settled) throw new Error(`Still waiting after ${limitMs} virtual ms`)
    return await promise
  }

  private putOnWheel (event: Scheduled): void {
    const slot = event.dueMs % WHEEL_MS
    const tail = this.tails[slot]
    if (tail === undefined) this.heads[slot] = event
    else tail.next = event
    this.tails[slot] = event
    this.onWheel++
  }

  private fireNext (endMs: number): boolean {
    let slot = this.timeMs % WHEEL_MS
    while (this.heads[slot] === undefined) {
      if (this.timeMs >= endMs) return false
      const stride = this.onWheel === 0 ? Math.min(WHEEL_MS - slot, endMs - this.timeMs) : 1
      this.timeMs += stride
      slot = (slot + stride) % WHEEL_MS
      if (slot === 0) this.beginTurn()
    }
    let event = this.heads[slot]
    this.heads[slot] = this.tails[slot] = undefined
    while (event !== undefined) {
      const next: Scheduled | undefined = event.next
      event.next = undefined
      this.onWheel--
      event.fire()
      event = next
    }
    return true
  }

  private beginTurn (): void {
    const turn = this.timeMs / WHEEL_MS
    for (const event of this.laterTurns.get(turn) ?? []) this.putOnWheel(event)
    this.laterTurns.delete(turn)
    if (turn % TURNS_PER_SWEEP !== 0) return
    // One timer that is hours off would keep the whole of a dead node in memory.
    for (const [later, events] of this.laterTurns) this.laterTurns.set(later, events.filter(event => !event.moot))
  }
}

export const seconds = (count: number): number => count * 1000
export const minutes = (count: number): number => count * 60_000
export const hours = (count: number): number => count * 3_600_000
