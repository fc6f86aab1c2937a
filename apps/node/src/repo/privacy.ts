// A repo remembers that it belongs to a private network, so that a forgotten flag does not open its records to anyone.
import { createHash } from 'node:crypto'
import { existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { UsageError } from '../errors.ts'
import { readIfPresent, writePrivate } from './files.ts'
import { howToStart } from './last-start.ts'
import type { RepoPaths } from './paths.ts'

/** The format, and enough of a hash to tell keys apart. */
const markOf = (key: Uint8Array): string => `shingle-private/1 ${createHash('sha256').update('shingle-private').update(key).digest('hex').slice(0, 16)}\n`

/** The file's presence decides, so that damage to it opens nothing. */
export function checkPrivacy (paths: RepoPaths, key: Uint8Array | undefined, leaves: boolean): void {
  if (key !== undefined && leaves) throw new UsageError('Give either a --swarm-key or --leave-private-network.')
  if (key !== undefined || leaves || !existsSync(paths.private)) return
  throw new UsageError(
    `The repo ${paths.root} belongs to a private network, and without its --swarm-key anyone could read its records. ` +
    `If you mean that, add --leave-private-network. Otherwise ${howToStart(paths)}`
  )
}

/** For whoever holds the repo's lock, before any peer can connect. */
export async function recordPrivacy (paths: RepoPaths, key: Uint8Array | undefined, warn: (message: string) => void): Promise<void> {
  const before = (await readIfPresent(paths.private))?.toString()
  if (key === undefined) {
    if (before === undefined) return
    await rm(paths.private)
    return warn('This repo has left its private network. Any peer that reaches it can read its records.')
  }
  if (before === markOf(key)) return
  if (before !== undefined) warn('This private-network key is not the one that the repo had. Its records are now open to the peers that have the new one.')
  await writePrivate(paths.private, markOf(key))
}
