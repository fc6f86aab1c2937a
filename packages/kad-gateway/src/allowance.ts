import type { Clock } from '@shingle/overlay'

/** So much at once, and as much again in each period. */
export class Allowance {
  /** When all that has been spent will have been earned back. */
  private paidUpAt = -Infinity

  constructor (private readonly clock: Pick<Clock, 'elapsed'>, private readonly amount: number, private readonly periodMs: number) {}

  /** False, with nothing spent, if less than this is left. */
  spend (cost: number): boolean {
    const now = this.clock.elapsed()
    const owedMs = Math.max(0, this.paidUpAt - now) + this.periodMs * cost / this.amount
    if (owedMs > this.periodMs) return false
    this.paidUpAt = now + owedMs
    return true
  }
}
