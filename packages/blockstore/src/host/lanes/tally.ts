import { crc32 } from 'node:zlib'
import { DAMAGED, PINNING } from '../../claims/claimants.ts'
import { ROW_BYTES, blockCost, dayOf, entryCost, isCommitted, isLive } from '../../claims/claims.ts'
import type { Coding } from '../../settings.ts'
import type { Claim, Entry, LaneReport } from '../../wire/messages.ts'

const DIGEST_RANGE = 2 ** 48

const added = (sum: number, term: number): number => (sum + term + DIGEST_RANGE) % DIGEST_RANGE

/** The sums over a lane's rows. They are all of a lane that is kept in memory, whatever it holds. */
export class Tally {
  bytes = 0
  /** The same if each block had one claim. Only this can be lessened by a split. */
  blockBytes = 0
  readonly report: Omit<LaneReport, 'prefix' | 'version' | 'hosts'> = { blocks: 0, gaps: 0, digest: 0, damagedFiles: 0, unfinishedPins: 0 }
  /** Claimed blocks whose fragment is here, and is not. Unlike the report, these count those whose claims are all pending. */
  held = 0
  unheld = 0
  private liveSum = 0
  /** By the day of their stamps, as they expire a day at a time. */
  private releaseSums: Map<number, number> | undefined

  get isPossible (): boolean {
    const { blocks, gaps } = this.report
    return Math.min(this.bytes, this.held, this.unheld, gaps, blocks - gaps) >= 0
  }

  /** Adds a block's row and the claims that the entry shows, or takes them off. */
  count (entry: Entry | undefined, step: 1 | -1, coding: Coding): void {
    if (entry === undefined) return
    this.bytes += step * entryCost(entry, coding)
    this.blockBytes += step * (entry.claimed > 0 ? blockCost(entry.length, coding) : 2 * ROW_BYTES)
    for (const claim of entry.claims) this.sum(entry.key, claim, step)
    if (entry.claimed === 0) return
    const { report } = this
    this[entry.held ? 'held' : 'unheld'] += step
    if (!isCommitted(entry)) return
    report.blocks += step
    if (entry.held) report.digest = added(report.digest, step * crc32(entry.key))
    else report.gaps += step
  }

  /** Adds a claim's row alone. */
  countClaim (key: string, claim: Claim): void {
    this.bytes += ROW_BYTES + (claim.note?.length ?? 0)
    this.sum(key, claim, 1)
  }

  /** The same for two lanes that know the same claims. */
  digest (cutoff: number): number {
    return [...this.releaseSums ?? []].reduce((sum, [day, term]) => day < cutoff ? sum : added(sum, term), this.liveSum)
  }

  hasReleasesBefore (cutoff: number): boolean {
    return [...this.releaseSums?.keys() ?? []].some(day => day < cutoff)
  }

  private sum (key: string, claim: Claim, step: 1 | -1): void {
    const term = step * crc32(`${key} ${claim.by} ${claim.stamp} ${claim.released} ${claim.pending === true}`)
    if (isLive(claim)) {
      this.liveSum = added(this.liveSum, term)
      if (claim.by.startsWith(DAMAGED)) this.report.damagedFiles += step
      if (claim.by.startsWith(PINNING)) this.report.unfinishedPins += step
      return
    }
    const sums = this.releaseSums ??= new Map()
    const day = dayOf(claim.stamp)
    const sum = added(sums.get(day) ?? 0, term)
    if (sum === 0) sums.delete(day)
    else sums.set(day, sum)
  }
}
