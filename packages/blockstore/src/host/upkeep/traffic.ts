import type { Clock } from '@shingle/overlay'

/** More writes in hand than one client has large blocks under way. */
const BURST_WRITES = 16
const BURST_GAP_MS = 2000
const LONGEST_BURST_MS = 60_000

/** The writes that a host is asked for. A change to a zone makes all those in hand start again, so one that can wait does. */
export class Traffic {
  writes = 0
  private inHand = 0
  private burst = { from: -Infinity, until: -Infinity }

  constructor (private readonly clock: Clock) {}

  /** One that goes on is not waited for. */
  get isInBurst (): boolean {
    const now = this.clock.elapsed()
    return now < this.burst.until && now < this.burst.from + LONGEST_BURST_MS
  }

  async count<T> (write: () => Promise<T>): Promise<T> {
    this.writes++
    if (++this.inHand > BURST_WRITES) {
      const now = this.clock.elapsed()
      this.burst = { from: now < this.burst.until ? this.burst.from : now, until: now + BURST_GAP_MS }
    }
    try {
      return await write()
    } finally {
      this.inHand--
    }
  }
}
