// LevelDB reads its tables unchecked, and skips what is wrong in a log. So each of its files has our own checksums beside it, in NAME.sums.
import { existsSync } from 'node:fs'
import { mkdir, readdir, rm } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { codeOf } from '../errors.ts'
import { areUsable, verify } from './checksums.ts'
import { readIfPresent, writePrivate } from './files.ts'

export const SUMS = '.sums'
export const isTable = (name: string): boolean => /^\d+\.ldb$/.test(name)
export const isLog = (name: string): boolean => /^\d+\.log$/.test(name)
export const isManifest = (name: string): boolean => /^MANIFEST-\d+$/.test(name)

export interface Damage {
  path: string
  /** Follows the file's name in a sentence. */
  problem: string
  /** The file as it should be. `open` is all that a log needs. `rebuild` has LevelDB list its files anew, without this one. */
  cure: Buffer | 'open' | 'rebuild'
}

const UNLISTED = 'is damaged or missing, so the list of tables is made anew'

/** Undefined if the file is sound, has gone, or has no checksums yet. */
export async function damageIn (path: string): Promise<Damage | undefined> {
  const [sums, file] = [await readIfPresent(path + SUMS), await readIfPresent(path)]
  const verdict = file !== undefined && areUsable(sums) ? verify(file, sums) : undefined
  if (verdict === undefined || verdict.type === 'sound') return undefined
  if (verdict.type === 'healed') return { path, problem: 'is damaged, and can be made whole from its checksums', cure: verdict.file }
  if (isLog(basename(path))) return { path, problem: `is damaged or cut short from byte ${verdict.at}, and writes after that may be lost`, cure: 'open' }
  return { path, problem: isTable(basename(path)) ? 'is damaged or cut short, and its records are lost' : UNLISTED, cure: 'rebuild' }
}

/** Changes nothing. While all is sound it leaves the oldest tables `unread`, once the time is up. `gone` are tables that may have been merged into others. */
export async function findDamage (folder: string, limitMs: number = Infinity): Promise<{ found: Damage[], unread: string[], gone: string[] }> {
  const deadline = performance.now() + limitMs
  const names = existsSync(folder) ? await readdir(folder) : []
  const absent = names.filter(name => name.endsWith(SUMS)).map(name => basename(name, SUMS)).filter(name => !names.includes(name))
  const pathOf = (name: string): string => join(folder, name)
  const found: Damage[] = []

  const current = String(await readIfPresent(pathOf('CURRENT')))
  const isListed = names.some(name => isManifest(name) && current === `${name}\n`)
  if (!isListed && names.some(name => isTable(name) || isLog(name))) found.push({ path: pathOf('CURRENT'), problem: UNLISTED, cure: 'rebuild' })
  // LevelDB drops a log only when it has begun a later one.
  for (const log of absent.filter(log => isLog(log) && !names.some(name => isLog(name) && parseInt(name) > parseInt(log)))) {
    found.push({ path: pathOf(log), problem: 'is missing, and the latest writes are lost', cure: 'open' })
  }

  const check = async (path: string): Promise<unknown> => found.push(...[await damageIn(path)].filter(damage => damage !== undefined))
  for (const name of names.filter(name => isLog(name) || isManifest(name))) await check(pathOf(name))
  const unread = names.filter(isTable).sort((a, b) => parseInt(a) - parseInt(b)).map(pathOf)
  while (unread.length > 0 && (found.length > 0 || performance.now() < deadline)) await check(unread.splice(-1)[0])
  return { found, unread, gone: absent.filter(isTable).map(pathOf) }
}

/** Makes the datastore one that opens with all that is sound in it. Each damaged file is first copied into `keep`. */
export async function mend (folder: string, found: Damage[], keep: string): Promise<void> {
  for (const { path, cure } of found) {
    const file = await readIfPresent(path)
    if (file !== undefined) {
      await mkdir(keep, { recursive: true })
      await writePrivate(join(keep, basename(path)), file)
    }
    if (typeof cure !== 'string') await writePrivate(path, cure)
    else await rm(path + SUMS, { force: true })
    if (cure === 'rebuild') await rm(path, { force: true })
  }
  if (!found.some(({ cure }) => cure === 'rebuild')) return
  // A repair may give old names to new files.
  for (const name of await readdir(folder)) if (name.endsWith(SUMS)) await rm(join(folder, name))
  await ClassicLevel.repair(folder)
  // It also forgets which tables are the newer. Until they are merged, a read may find an old value.
  const level = new ClassicLevel<Buffer>(folder, { compression: false, keyEncoding: 'buffer' })
  await level.open()
  await level.compactRange(Buffer.of(0), Buffer.of(255)).finally(async () => await level.close())
}

/** What it means that LevelDB refuses to open files which all match their checksums. */
export function refusalOf (folder: string, gone: string[]): Damage[] {
  const missing = gone.map((path): Damage => ({ path, problem: 'is missing, and its records are lost', cure: 'rebuild' }))
  return missing.length > 0 ? missing : [{ path: join(folder, 'CURRENT'), problem: 'names files that are damaged or missing, and records may be lost', cure: 'rebuild' }]
}

/** The writes just before a crash have none of our checksums. LevelDB checks those itself, and tells only its own log of events. */
export async function hasSkippedWrites (folder: string): Promise<boolean> {
  return String(await readIfPresent(join(folder, 'LOG'))).includes(': dropping ')
}

/** Whether another process has it open. The lock is taken before anything else is looked at. */
export async function isLocked (folder: string): Promise<boolean> {
  const level = new ClassicLevel(folder, { createIfMissing: false, errorIfExists: true })
  return await level.open().then(async () => await level.close().then(() => false), (error: Error) => codeOf(error.cause) === 'LEVEL_LOCKED')
}
