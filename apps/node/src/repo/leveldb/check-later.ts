import { setTimeout as sleep } from 'node:timers/promises'
import { reasonOf } from '../../errors.ts'
import { readIfPresent, writePrivate } from '../files.ts'
import type { RepoPaths } from '../paths.ts'
import { damageIn } from './damage.ts'

const PAUSE_MS = 50

/** Checks the tables that the start had no time for. An open datastore cannot be mended, so damage has the next start check them all. */
export async function checkLater (tables: string[], paths: RepoPaths, warn: (message: string) => void, signal: AbortSignal): Promise<void> {
  try {
    for (const path of tables) {
      await sleep(PAUSE_MS, undefined, { signal })
      // One that has gone was merged into others.
      const table = await readIfPresent(path)
      const damage = table === undefined ? undefined : damageIn(path, table)
      if (damage === undefined) continue
      await writePrivate(paths.recheck, '')
      return warn(`${path} ${damage.problem}. Restart the daemon, which mends the datastore.`)
    }
  } catch (error) {
    if (!signal.aborted) warn(`Cannot check the datastore ${paths.datastore}: ${reasonOf(error)}.`)
  }
}
