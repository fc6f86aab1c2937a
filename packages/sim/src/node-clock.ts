import { Scheduled } from './virtual-clock.ts'
import type { VirtualClock } from './virtual-clock.ts'
import type { Clock, Timer } from '@shingle/overlay'

class NodeTimer extends Scheduled implements Timer {
  constructor (private readonly owner: NodeClock, public callback: (() => void) | undefined) {
    super()
  }

  override get moot (): boolean {
    return this.callback === undefined || this.owner.stopped
  }

  fire (): void {
    if (this.moot) return
    if (this.owner.overdue === undefined) this.callback?.()
    else this.owner.overdue.push(this)
  }

  cancel (): void {
    this.callback = undefined
  }
}

/** One node's view of virtual time. Its wall clock can be wrong, and its timers stop with its process. */
export class NodeClock implements Clock {
  offsetMs = 0
  stopped = false
  /** Timers that fell due while the process was suspended. */
  overdue: NodeTimer[] | undefined = undefined

  constructor (private readonly clock: VirtualClock) {}

  now (): number {
    return this.clock.now() + this.offsetMs
  }

  elapsed (): number {
    return this.clock.elapsed()
  }

  after (delayMs: number, callback: () => void): Timer {
    const timer = new NodeTimer(this, callback)
    if (!this.stopped) this.clock.schedule(delayMs, timer)
    return timer
  }

  suspend (): void {
    this.overdue ??= []
  }

  resume (): void {
    const { overdue = [] } = this
    this.overdue = undefined
    for (const timer of overdue) timer.fire()
  }
}
