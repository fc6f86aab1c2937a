import { existsSync } from 'node:fs'
import { mkdir, readdir, rm } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { codeOf } from '../../errors.ts'
import { plural } from '../../format.ts'
import { readIfPresent, writePrivate } from '../files.ts'
import { damagedBlocks, emptyBlock, readLog, readManifest } from './formats.ts'

export interface Damage {
  path: string
  /** Follows the file's name in a sentence. */
  problem: string
  /** `open` is all that a log needs. `rebuild` has LevelDB list its files anew, without this one. */
  cure: 'open' | 'patch' | 'rebuild'
}

const numberOf = (name: string): number => parseInt(name, 10)

export interface Findings {
  found: Damage[]
  /** The tables that there was no time for. */
  unread: string[]
}

/** Undefined if the table is sound. */
export function damageIn (path: string, table: Buffer): Damage | undefined {
  const blocks = damagedBlocks(table)
  if (blocks === undefined) return { path, problem: 'has a damaged index, and its records are lost', cure: 'rebuild' }
  return blocks.length === 0 ? undefined : { path, problem: `has ${plural(blocks.length, 'damaged block')}, whose records are lost`, cure: 'patch' }
}

/** Reads every file that LevelDB would, and changes nothing. While all is sound it leaves out the oldest tables, once the time is up. */
export async function findDamage (folder: string, limitMs: number = Infinity): Promise<Findings> {
  const deadline = performance.now() + limitMs
  const names = existsSync(folder) ? await readdir(folder) : []
  const [logs, tables] = [/^\d+\.log$/, /^\d+\.ldb$/].map(pattern => names.filter(name => pattern.test(name)))
  if (logs.length + tables.length === 0) return { found: [], unread: [] }
  const found: Damage[] = []
  const report = (name: string, problem: string, cure: Damage['cure']): unknown => found.push({ path: join(folder, name), problem, cure })

  const current = /^(MANIFEST-\d+)\n$/.exec(String(await readIfPresent(join(folder, 'CURRENT'))))?.[1]
  const isNamed = current !== undefined && names.includes(current)
  const manifest = isNamed ? readManifest(await readIfPresent(join(folder, current)) ?? Buffer.alloc(0)) : undefined
  if (manifest === undefined) report(isNamed ? current : 'CURRENT', 'is damaged or missing, so the list of tables is made anew', 'rebuild')

  const fileName = (number: number, extension: string): string => `${String(number).padStart(6, '0')}.${extension}`
  const firstLog = manifest?.firstLog ?? 0
  for (const name of new Set([...firstLog > 0 ? [fileName(firstLog, 'log')] : [], ...logs.filter(name => numberOf(name) >= firstLog)])) {
    const log = await readIfPresent(join(folder, name))
    const { brokenAt } = readLog(log ?? Buffer.alloc(0))
    if (log === undefined) report(name, 'is missing, and the latest writes are lost', 'open')
    else if (brokenAt !== undefined) report(name, `is damaged or cut short at byte ${brokenAt} of ${log.length}, and writes after that may be lost`, 'open')
  }
  const unread = manifest === undefined ? tables : [...manifest.tables].sort((a, b) => a - b).map(number => fileName(number, 'ldb'))
  const isUrgent = (): boolean => found.length > 0 || performance.now() < deadline || unread.some(name => !tables.includes(name))
  while (unread.length > 0 && isUrgent()) {
    const [name] = unread.splice(-1)
    const table = await readIfPresent(join(folder, name))
    const damage = table === undefined ? undefined : damageIn(join(folder, name), table)
    if (table === undefined) report(name, 'is missing, and its records are lost', 'rebuild')
    else if (damage !== undefined) found.push(damage)
  }
  return { found, unread: unread.map(name => join(folder, name)) }
}

/** Makes the datastore one that opens with all that is sound in it. Each damaged file is first copied into `keep`. */
export async function mend (folder: string, found: Damage[], keep: string): Promise<void> {
  for (const { path, cure } of found) {
    const file = await readIfPresent(path)
    if (file === undefined) continue
    await mkdir(keep, { recursive: true })
    await writePrivate(join(keep, basename(path)), file)
    if (cure === 'rebuild') await rm(path)
    if (cure !== 'patch') continue
    for (const block of damagedBlocks(file) ?? []) emptyBlock(file, block)
    await writePrivate(path, file)
  }
  if (!found.some(({ cure }) => cure === 'rebuild')) return
  await ClassicLevel.repair(folder)
  // A repair forgets which tables are the newer. Until they are merged, a read may find an old value.
  const level = new ClassicLevel<Buffer>(folder, { compression: false, keyEncoding: 'buffer' })
  await level.open()
  await level.compactRange(Buffer.of(0), Buffer.of(255)).finally(async () => await level.close())
}

/** Whether another process has it open. The lock is taken before anything else is looked at. */
export async function isLocked (folder: string): Promise<boolean> {
  const level = new ClassicLevel(folder, { createIfMissing: false, errorIfExists: true })
  return await level.open().then(async () => await level.close().then(() => false), (error: Error) => codeOf(error.cause) === 'LEVEL_LOCKED')
}
