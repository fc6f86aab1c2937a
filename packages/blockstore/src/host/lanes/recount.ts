import { countClaim, entryOf } from '../../claims/claims.ts'
import { stretchOf } from '../../claims/position.ts'
import { isDamaged, rowChanges } from './row-disk.ts'
import { Tally } from './tally.ts'
import type { Lane } from './lane.ts'
import type { Row, RowDisk } from './row-disk.ts'
import type { Coding } from '../../settings.ts'
import type { Entry } from '../../wire/messages.ts'
import type { Change } from '@shingle/overlay'

const ROWS_AT_ONCE = 1024

/** Whether a claimed block's fragment is on the disk, where that has been looked at. */
export type Presence = (index: number, key: string) => boolean

export interface Recounted {
  tally: Tally
  /** The paths of rows that were damaged. They have been removed. */
  damaged: string[]
  /** Blocks that may have a fragment, and no longer have a claim. */
  unnamed: string[]
  isCorrected: boolean
}

/** Sums a lane's rows. The claims are the truth: a block's row that a crash or damage has left at odds with them is put right. */
export async function recount (rows: Pick<RowDisk, 'range' | 'correct'>, { prefix, index }: Lane, coding: Coding, isPresent?: Presence): Promise<Recounted> {
  const result: Recounted = { tally: new Tally(), damaged: [], unnamed: [], isCorrected: false }
  const corrections: Change[] = []
  let open: { stored?: Entry, counted: Entry } | undefined

  const close = (): void => {
    if (open === undefined) return
    const { stored, counted } = open
    const mayBeHere = counted.claimed > 0 && (isPresent?.(index, counted.key) ?? true)
    if (!mayBeHere) counted.held = counted.unread = false
    if (counted.claimed === 0 && stored?.held !== false) result.unnamed.push(counted.key)
    const kept = counted.rows === 0 ? undefined : counted
    result.tally.count(kept, 1, coding)
    if (stored !== undefined || kept !== undefined) corrections.push(...rowChanges(index, counted.key, stored, kept))
  }
  const take = (row: Row): void => {
    const { key, block, claim } = row
    if (isDamaged(row)) {
      result.damaged.push(row.path)
      corrections.push({ key: row.path })
      return
    }
    if (open?.counted.key !== key) {
      close()
      open = { stored: block, counted: { ...block ?? entryOf({ key }), rows: 0, claimed: 0, loose: 0, committed: 0 } }
    }
    if (claim === undefined) return
    countClaim(open.counted, claim, 1)
    result.tally.countClaim(key, claim)
  }

  const stretch = stretchOf(prefix)
  for (let from: string | undefined = stretch.from; from !== undefined;) {
    const page = await rows.range(index, from, stretch.to, ROWS_AT_ONCE)
    page.rows.forEach(take)
    from = page.next
    if (from === undefined) close()
    result.isCorrected ||= corrections.length > 0
    await rows.correct(corrections.splice(0))
  }
  return result
}
