import { existsSync } from 'node:fs'
import { mkdir, readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { ChecksumKeeper } from './checksum-keeper.ts'
import { findDamage, hasSkippedWrites, isLocked, mend, refusalOf } from './damage.ts'
import type { PrivateKey } from '@libp2p/interface'
import { guarded } from '@shingle/dht/level-guard'
import type { LevelGuard } from '@shingle/dht/level-guard'
import type { ClassicLevel } from 'classic-level'
import type { Datastore } from 'interface-datastore'
import { codeOf, reasonOf } from '../errors.ts'
import { RepoDatastore } from './datastore.ts'
import { readEndpoint, removeEndpoint } from './endpoint.ts'
import { RepoError, readIfPresent, removeDrafts, writePrivate } from './files.ts'
import { loadIdentity } from './identity.ts'
import type { Damage } from './damage.ts'
import type { RepoPaths } from './paths.ts'
import { buildReserve, spendReserve } from './reserve.ts'

const FORMAT = 1
/** Enough for about 150 MB of tables. The rest are checked once the daemon runs. */
const CHECK_MS = 400
const RESERVE_PERIOD_MS = 30_000
const AFTER_LOSS = 'The block store and the records held for others are filled in from the network. Keys that this node provided or put may have to be given again.'

type Warn = (message: string) => void

const diskIsFull = ({ root }: RepoPaths): string => `The disk that holds ${root} is full, and the repo's reserve is in use. Make room on it.`

export interface Repo {
  privateKey: PrivateKey
  datastore: Datastore
  close(): Promise<void>
}

async function checkFormat (paths: RepoPaths): Promise<void> {
  const foreign = (file: string): Error =>
    new RepoError(`${paths.root} is not a Shingle repo: ${file} belongs to something else. Choose an empty folder with --repo.`)

  const marker = (await readIfPresent(paths.version))?.toString().trim()
  if (marker === undefined) {
    // An identity alone is welcome: that is how a backed-up one is restored.
    const taken = [paths.datastore, paths.api, paths.token].find(path => existsSync(path))
    if (taken !== undefined) throw foreign(taken)
    await writePrivate(paths.version, `shingle/${FORMAT}\n`)
    return
  }
  const format = /^shingle\/(\d+)$/.exec(marker)?.[1]
  if (format === undefined) throw foreign(paths.version)
  if (Number(format) !== FORMAT) {
    throw new RepoError(`The repo ${paths.root} has format ${format}, and this release reads format ${FORMAT}. Upgrade Shingle, or choose another folder with --repo.`)
  }
}

async function alreadyRunning (paths: RepoPaths): Promise<Error> {
  const running = await readEndpoint(paths)
  const where = running === undefined ? '' : `, at ${running.url}`
  return new RepoError(`A daemon is already running on the repo ${paths.root}${where}. Stop it, or choose another folder with --repo.`)
}

/** LevelDB's lock is the repo's lock. The system releases it however the process ends. */
async function openDatastore (paths: RepoPaths, warn: Warn): Promise<{ level: RepoDatastore, unread: string[] }> {
  const cure = async (found: Damage[]): Promise<void> => {
    // Files that are being written look damaged.
    if (await isLocked(paths.datastore)) throw await alreadyRunning(paths)
    const keep = join(paths.damaged, new Date().toISOString().replaceAll(':', ''))
    for (const { path, problem } of found) warn(`${path} ${problem}.`)
    await mend(paths.datastore, found, keep)
    const isAllHealed = found.every(({ cure }) => typeof cure !== 'string')
    warn(`${existsSync(keep) ? `The damaged files are kept in ${keep}. ` : ''}${isAllHealed ? 'Nothing is lost.' : AFTER_LOSS}`)
  }
  const open = async (): Promise<RepoDatastore> => {
    const datastore = new RepoDatastore(paths.datastore)
    // Records are hashes and signatures, which do not compress.
    await datastore.db.open({ compression: false })
    return datastore
  }

  try {
    const { found, unread, gone } = await findDamage(paths.datastore, existsSync(paths.recheck) ? Infinity : CHECK_MS)
    if (found.length > 0) await cure(found)
    const level = await open().catch(async (error: Error) => {
      if (codeOf(error.cause) !== 'LEVEL_CORRUPTION') throw error
      await cure([...(await findDamage(paths.datastore)).found, ...refusalOf(paths.datastore, gone)])
      return await open()
    })
    if (await hasSkippedWrites(paths.datastore)) warn(`A log in ${paths.datastore} is damaged, and some of the latest writes are lost. ${AFTER_LOSS}`)
    await rm(paths.recheck, { force: true }).catch(() => {})
    return { level, unread }
  } catch (error) {
    if (error instanceof RepoError) throw error
    const cause = (error as Error).cause ?? error
    if (codeOf(cause) === 'LEVEL_LOCKED') throw await alreadyRunning(paths)
    throw new RepoError(`Cannot open the datastore ${paths.datastore}: ${reasonOf(cause)}. Make room on its disk, or check its permissions, and start again. Keep all that is in the repo.`)
  }
}

async function isUnused (paths: RepoPaths, datastore: RepoDatastore): Promise<boolean> {
  const keys = await datastore.db.keys({ limit: 1 }).all()
  return keys.length === 0 && (await readdir(paths.fragments).catch(() => [])).length === 0
}

/** Logs when the datastore fails, and keeps the reserve. Returns what stops it. */
function watchDisk (paths: RepoPaths, guard: LevelGuard, warn: Warn): () => Promise<void> {
  let work = Promise.resolve()
  const balance = async (): Promise<void> => {
    // A disk that cannot even do this shows in the next write.
    await (work = work.then(async () => await spendReserve(paths) ? warn(diskIsFull(paths)) : await buildReserve(paths)).catch(() => {}))
  }
  guard.onTrouble = async error => {
    if (error === undefined) return warn(`The datastore ${paths.datastore} takes writes again.`)
    warn(`Cannot write to the datastore ${paths.datastore}: ${reasonOf(error)}. Nothing is acknowledged until it is sound again.`)
    await balance()
  }
  const timer = setInterval(() => { void balance() }, RESERVE_PERIOD_MS).unref()
  void balance()
  return async () => {
    clearInterval(timer)
    await work
  }
}

/** Opens a repo for one daemon, and makes it first if need be. */
export async function openRepo (paths: RepoPaths, { warn = () => {}, newIdentity = false }: { warn?: Warn, newIdentity?: boolean } = {}): Promise<Repo> {
  try {
    await mkdir(paths.root, { recursive: true, mode: 0o700 })
  } catch (error) {
    throw new RepoError(`Cannot make the repo ${paths.root}: ${reasonOf(error)}. Choose another folder with --repo.`)
  }
  const hasLostDatastore = [paths.version, paths.identity].every(existsSync) && !existsSync(paths.datastore)
  await checkFormat(paths)
  if (await spendReserve(paths).catch(() => false)) warn(diskIsFull(paths))
  const { level, unread } = await openDatastore(paths, warn)
  try {
    await removeEndpoint(paths)
    for (const folder of [paths.root, paths.datastore]) await removeDrafts(folder)
    const privateKey = await loadIdentity(paths.identity, async () => newIdentity || await isUnused(paths, level))
    if (hasLostDatastore) warn(`${paths.datastore} is missing, so an empty one is made. ${AFTER_LOSS}`)
    const datastore = guarded(level) as LevelGuard
    const stopWatching = watchDisk(paths, datastore, warn)
    const checksums = new ChecksumKeeper(paths, level.db as unknown as ClassicLevel, unread, warn)
    const close = async (): Promise<void> => {
      await stopWatching()
      // On a disk that has turned read-only they stay, as after a crash.
      await removeEndpoint(paths).catch(() => {})
      await checksums.close()
      await level.close()
    }
    return { privateKey, datastore, close }
  } catch (error) {
    await level.close()
    throw error
  }
}
