import { HOUR_MS } from '../util/time.ts'

/** More is steadier, fewer follows a change sooner. */
const HISTORY = 16

/** A new node assumes one death in this much watching, until it has seen better. */
const PRIOR_MS = 2 * HOUR_MS

/** A gap this many times the expected one has a 10% chance, so the rate has probably fallen. */
const UNLIKELY_GAP = Math.log(10)

/** How often a peer dies, from the last few deaths among those we watch (Mahajan et al., section IV-B). */
export class FailureRate {
  /** The first stands for the start of the history, and is not counted. */
  private times: number[]

  constructor (now: number) {
    this.times = [now]
  }

  record (now: number): void {
    this.times = [...this.times.slice(-HISTORY), now]
  }

  /** Takes back deaths that turned out to be part of a massive failure. */
  forgetSince (time: number): void {
    this.times = this.times.filter((at, i) => i === 0 || at < time)
  }

  perMs (now: number, watched: number): number {
    const rate = (times: number[]): number => times.length / (watched * (now - times[0]) + PRIOR_MS)
    const stale = Math.floor((now - this.times[this.times.length - 1]) * watched * rate(this.times) / UNLIKELY_GAP)
    return rate(this.times.slice(Math.min(stale, this.times.length - 1)))
  }
}
