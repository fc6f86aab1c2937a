import type { Liveness } from './liveness.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Cancellation } from '../util/cancellation.ts'

/**
 * Queries that we hold until their key changes. The lease is the query itself:
 * the change goes back along its path, and the watcher renews by asking again.
 */
export class Watchers {
  private readonly byPoint = new Map<number, Set<() => void>>()

  constructor (private readonly context: Context<'clock'>, ring: RingView, holdings: Holdings, liveness: Liveness) {
    for (const { changed } of [holdings, liveness]) changed.on(point => this.wake(point))
    // We are no longer sent writes for a point outside our segment.
    ring.changed.on(() => {
      for (const point of this.byPoint.keys()) {
        if (!ring.covers(point)) this.wake(point)
      }
    })
  }

  /** Resolves at a change, at the end of the lease, or when the watcher goes away. */
  wait (point: number, leaseMs: number, cancellation: Cancellation): Promise<void> {
    return new Promise(resolve => {
      const waiting = this.byPoint.get(point) ?? new Set()
      const wake = (): void => {
        timer.cancel()
        cancellation.off(wake)
        if (waiting.delete(wake) && waiting.size === 0) this.byPoint.delete(point)
        resolve()
      }
      const timer = this.context.clock.after(leaseMs, wake)
      this.byPoint.set(point, waiting.add(wake))
      cancellation.on(wake)
    })
  }

  private wake (point: number): void {
    for (const wake of this.byPoint.get(point) ?? []) wake()
  }
}
