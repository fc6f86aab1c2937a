import { readdir, rm, stat, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { reasonOf } from '../errors.ts'
import { areUsable, checksumsOf } from './checksums.ts'
import { SUMS, damageIn, isLog, isManifest, isTable } from './damage.ts'
import { readIfPresent, writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'
import type { ClassicLevel } from 'classic-level'

const PERIOD_MS = 2000
const PAUSE_MS = 50

/** Keeps the checksums of an open datastore's files up to date, and checks the tables that the start had no time for. */
export class ChecksumKeeper {
  /** How much of each file has checksums. */
  readonly #summed = new Map<string, number>()
  readonly #closing = new AbortController()
  readonly #paths: RepoPaths
  readonly #level: Pick<ClassicLevel, 'getProperty'>
  readonly #warn: (message: string) => void
  readonly #running: Promise<unknown>

  constructor (paths: RepoPaths, level: Pick<ClassicLevel, 'getProperty'>, unread: string[], warn: (message: string) => void) {
    this.#paths = paths
    this.#level = level
    this.#warn = warn
    const checking = this.#check(unread).catch((error: unknown) => {
      if (!this.#closing.signal.aborted) warn(`Cannot check the datastore ${paths.datastore}: ${reasonOf(error)}.`)
    })
    this.#running = Promise.allSettled([checking, this.#keepUp()])
  }

  /** Call it after the last write, and before the datastore is closed. */
  async close (): Promise<void> {
    this.#closing.abort()
    await this.#running
    await this.#update().catch(() => {})
  }

  async #keepUp (): Promise<void> {
    for (;;) {
      // A disk that is full shows in the datastore's own writes.
      await this.#update().catch(() => {})
      await sleep(PERIOD_MS, undefined, { signal: this.#closing.signal, ref: false })
    }
  }

  /** An open datastore cannot be mended, so damage has the next start check every table. */
  async #check (tables: string[]): Promise<void> {
    for (const path of tables) {
      await sleep(PAUSE_MS, undefined, { signal: this.#closing.signal })
      const damage = await damageIn(path)
      if (damage === undefined) continue
      await writePrivate(this.#paths.recheck, '')
      return this.#warn(`${path} ${damage.problem}. Restart the daemon, which mends the datastore.`)
    }
  }

  async #update (): Promise<void> {
    const folder = this.#paths.datastore
    // A table that LevelDB does not list is still being written.
    const finished = new Set(this.#level.getProperty('leveldb.sstables').split('\n').map(line => parseInt(line)))
    const names = new Set(await readdir(folder))
    for (const name of names) {
      const isWanted = isLog(name) || isManifest(name) || (isTable(name) && finished.has(parseInt(name)))
      if (isWanted) await this.#sum(name)
      if (!name.endsWith(SUMS) || names.has(basename(name, SUMS))) continue
      this.#summed.delete(basename(name, SUMS))
      await rm(join(folder, name), { force: true })
    }
  }

  async #sum (name: string): Promise<void> {
    const path = join(this.#paths.datastore, name)
    const summed = this.#summed.get(name)
    // A table never changes, so it keeps its first checksums.
    const isUpToDate = isTable(name) ? summed !== undefined || await this.#hasChecksums(path) : summed === (await stat(path)).size
    const file = isUpToDate ? undefined : await readIfPresent(path)
    if (file !== undefined) await writeFile(path + SUMS, checksumsOf(file))
    this.#summed.set(name, file?.length ?? summed ?? 0)
  }

  async #hasChecksums (table: string): Promise<boolean> {
    const sums = await readIfPresent(table + SUMS)
    if (sums !== undefined && !areUsable(sums)) this.#warn(`The checksums of ${table} are damaged, so it cannot be checked. They are made anew.`)
    return areUsable(sums)
  }
}
