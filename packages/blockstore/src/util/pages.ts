import type { Disk, Stored } from '../ports.ts'

const PAGE_ROWS = 1024

/** Sorts before any character of a path, so a path with this at its end is the least that follows it. */
export const JUST_AFTER = '!'
/** Sorts after any character of a path. */
export const PAST_ALL = '~'

/** All that a disk has from `from` up to `to`, in order. */
export async function * pagesOf (disk: Disk, from: string, to: string = from + PAST_ALL): AsyncGenerator<Stored[]> {
  for (let start = from; ;) {
    const page = await disk.range(start, to, PAGE_ROWS)
    if (page.length > 0) yield page
    if (page.length < PAGE_ROWS) return
    start = page[page.length - 1].key + JUST_AFTER
  }
}
