import { backoffMs } from '@shingle/overlay'
import { LIST_KEY } from '../../claims/claimants.ts'
import { pointOf } from '../../coding/key.ts'
import { shared } from '../../util/concurrency.ts'
import { CHECK_PERIOD_MS } from '../lanes/lane-table.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Context } from '../../context.ts'
import type { Files } from '../../files/files.ts'

const LIST_POINT = pointOf(LIST_KEY)

/**
 * A host that has seen records lost owes the store a check of the files against the blocks, which lists them again and restores their claims.
 * While one is owed, the store is not called safe.
 */
export class Auditor {
  /** How often one has become owed since the last that counted. */
  private debts = 0
  private failures = 0
  private dueAt = 0

  constructor (private readonly context: Context<'ports' | 'settings'>, private readonly table: LaneTable, private readonly files: Files) {}

  get isOwed (): boolean {
    return this.debts > 0
  }

  owe (): void {
    const { ports: { clock }, settings } = this.context
    this.debts++
    this.table.recoveringUntil = clock.elapsed() + settings.repairAfterMs
    this.hasten()
  }

  hasten (): void {
    this.failures = this.dueAt = 0
  }

  /** Called every tick. An audit that fails, and files that are damaged, are tried again ever more rarely. */
  async tend (tickMs: number): Promise<void> {
    const { clock } = this.context.ports
    const hasDamagedFiles = this.table.covering(LIST_POINT).some(({ isLive, tally }) => isLive && tally.report.damagedFiles > 0)
    if (!this.isOwed && !hasDamagedFiles) return this.hasten()
    if (clock.elapsed() < this.dueAt) return
    this.dueAt = clock.elapsed() + backoffMs({ firstMs: tickMs, slowestMs: CHECK_PERIOD_MS }, this.failures++)
    await (this.isOwed ? this.pay() : this.files.recheckDamaged())
  }

  readonly pay = shared(async (): Promise<void> => {
    const { debts } = this
    if (debts > 0 && await this.files.auditAfterLoss()) this.debts -= debts
    if (this.debts === 0) this.table.recoveringUntil = 0
  })
}
