import { hexPointOf, isKey } from '../../coding/key.ts'
import { MAX_LANES } from '../../settings.ts'
import { firstAtLeast } from '../../util/sorted-keys.ts'
import { FRAGMENTS, fragmentPath, indexIn, keyIn } from '../../disk/layout.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { Strays } from '../lanes/strays.ts'
import type { Disk } from '../../ports.ts'

/** A fragment's point and lane, as one number. Millions of paths would not fit in memory. */
const markOf = (index: number, key: string): number => parseInt(hexPointOf(key), 16) * MAX_LANES + index

async function * fragmentsOn (disk: Disk): AsyncGenerator<{ index: number, key: string }> {
  for await (const path of disk.keys(FRAGMENTS)) {
    const [index, key] = [indexIn(path), keyIn(path)]
    if (isKey(key) && index < MAX_LANES && path === fragmentPath(index, key)) yield { index, key }
  }
}

/** Holds the rows against the fragments that are really there. A row without its fragment becomes a gap, and a fragment without its row a stray. */
export async function takeStock (disk: Disk, rows: LaneIndex, strays: Strays): Promise<void> {
  const found: number[] = []
  for await (const { index, key } of fragmentsOn(disk)) found.push(markOf(index, key))
  const marks = Float64Array.from(found.splice(0)).sort()
  const named = new Uint8Array(marks.length)
  // Two fragments may have one mark.
  const unnamedAt = (mark: number): number | undefined => {
    for (let at = firstAtLeast(marks, mark); marks[at] === mark; at++) if (named[at] === 0) return at
    return undefined
  }

  await rows.takeStock((index, key) => {
    const mark = markOf(index, key)
    const at = unnamedAt(mark)
    if (at !== undefined) named[at] = 1
    return marks[firstAtLeast(marks, mark)] === mark
  })
  if (!named.includes(0)) return
  for await (const { index, key } of fragmentsOn(disk)) if (unnamedAt(markOf(index, key)) !== undefined) strays.add(index, key)
}
