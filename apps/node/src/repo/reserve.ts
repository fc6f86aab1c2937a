import { randomBytes } from 'node:crypto'
import { rm, stat } from 'node:fs/promises'
import { spaceIn } from '@shingle/blockstore/hosting'
import { writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'

/** Twice LevelDB's log, which opening writes out as a table. */
const MAX_RESERVE_BYTES = 8 * 2 ** 20

async function measure ({ root, reserve }: RepoPaths): Promise<{ free: number, size: number, isKept: boolean }> {
  const { free, total } = await spaceIn(root)
  return { free, size: Math.min(MAX_RESERVE_BYTES, Math.floor(total / 8)), isKept: await stat(reserve).then(() => true, () => false) }
}

/** The reserve is a file of no meaning, given up when the disk is full so that the datastore can still be opened and written. Returns whether it was. */
export async function spendReserve (paths: RepoPaths): Promise<boolean> {
  const { free, size, isKept } = await measure(paths)
  if (!isKept || free >= size / 2) return false
  await rm(paths.reserve)
  return true
}

export async function buildReserve (paths: RepoPaths): Promise<void> {
  const { free, size, isKept } = await measure(paths)
  // Random, as a file system may store zeros in no space at all.
  if (!isKept && free >= 3 * size) await writePrivate(paths.reserve, randomBytes(size))
}
