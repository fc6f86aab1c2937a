import { blockCost, isClaimed } from '../../claims/claims.ts'
import type { Context } from '../../context.ts'
import type { Entry } from '../../wire/messages.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Shelf } from '../lanes/shelf.ts'

/** Reads back every fragment once in `scrubPeriodMs`, at an even pace. The shelf reports what it finds damaged. */
export class Scrub {
  private budgetBytes = 0
  private lastAt: number
  private pass: AsyncIterator<[Lane, Entry]> | undefined

  constructor (
    private readonly context: Context<'ports' | 'settings' | 'terms'>,
    private readonly parts: { table: LaneTable, index: LaneIndex, shelf: Shelf }
  ) {
    this.lastAt = context.ports.clock.elapsed()
  }

  async advance (): Promise<void> {
    const { ports: { clock }, settings, terms } = this.context
    const { used } = this.parts.table.load()
    this.budgetBytes = Math.min(used, this.budgetBytes + used * (clock.elapsed() - this.lastAt) / settings.scrubPeriodMs)
    this.lastAt = clock.elapsed()
    while (this.budgetBytes > 0) {
      const next = await (this.pass ??= this.fragments()).next()
      if (next.done === true) {
        this.pass = undefined
        return
      }
      const [lane, { key, length }] = next.value
      this.budgetBytes -= blockCost(length, terms.charter)
      await this.parts.shelf.read(lane, key)
    }
  }

  /** A pass starts anywhere, so that a host which restarts often does not read the same lanes each time. */
  private async * fragments (): AsyncGenerator<[Lane, Entry]> {
    const lanes = this.parts.table.live()
    const start = Math.floor(this.context.ports.random.fraction() * lanes.length)
    for (const lane of [...lanes.slice(start), ...lanes.slice(0, start)]) {
      for await (const blocks of this.parts.index.blocks(lane)) for (const block of blocks.filter(isClaimed)) yield [lane, block]
    }
  }
}
