import { entryCost } from './claims.ts'
import type { Context } from '../context.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Shelf } from './shelf.ts'

/** Reads back every fragment once in `scrubPeriodMs`, at an even pace. The shelf reports what it finds damaged. */
export class Scrub {
  private budgetBytes = 0
  private lastAt: number
  private pass: Iterator<[Lane, string]> | undefined

  constructor (private readonly context: Context, private readonly table: LaneTable, private readonly shelf: Shelf) {
    this.lastAt = context.ports.clock.elapsed()
  }

  async advance (): Promise<void> {
    const { ports: { clock }, settings, terms } = this.context
    const { used } = this.table.load()
    this.budgetBytes = Math.min(used, this.budgetBytes + used * (clock.elapsed() - this.lastAt) / settings.scrubPeriodMs)
    this.lastAt = clock.elapsed()
    while (this.budgetBytes > 0) {
      const next = (this.pass ??= this.fragments()).next()
      if (next.done === true) {
        this.pass = undefined
        return
      }
      const [lane, key] = next.value
      this.budgetBytes -= entryCost(lane.entries.get(key), terms.charter)
      await this.shelf.read(lane, key)
    }
  }

  /** A pass starts anywhere, so that a host which restarts often does not read the same lanes each time. */
  private * fragments (): Generator<[Lane, string]> {
    const lanes = this.table.live()
    const start = Math.floor(this.context.ports.random.fraction() * lanes.length)
    for (const lane of [...lanes.slice(start), ...lanes.slice(0, start)]) {
      for (const key of [...lane.entries.keys()]) yield [lane, key]
    }
  }
}
