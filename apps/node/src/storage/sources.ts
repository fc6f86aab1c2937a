// What `add` reads from disk.
import { isUtf8 } from 'node:buffer'
import { createReadStream, readFileSync, readlinkSync, statSync } from 'node:fs'
import type { Stats } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { note } from '../cli/output.ts'
import { UsageError, codeOf, quote, reasonOf } from '../errors.ts'
import { plural } from '../format.ts'
import type { Skips } from './skips.ts'

const READ_BYTES = 2 ** 20
const SMALL_BYTES = 2 ** 16
const NAMES_SHOWN = 20
const MAX_DEPTH = 256
const RENAME = 'A name in UnixFS is UTF-8, so rename it, for instance with convmv.'

export interface SourceFile {
  /** On disk, or `-` for standard input. */
  path: string
  /** With all that is in it, as it was when it was looked at. 0 if that cannot be known. */
  size: number
  /** By name. Undefined for a file. */
  children?: Map<string, SourceFile>
  /** Where it points, if it is a symbolic link. */
  link?: string
  /** What is recorded of it besides its content. */
  details?: { mode?: number, mtime?: { secs: bigint, nsecs?: number } }
}

export interface Preserving {
  preserveMode?: boolean
  preserveMtime?: boolean
}

/** Any other mode is left out unless it is asked for, so that plain files have the CIDs that other programs give them. */
function detailsOf (stats: Stats, { preserveMode, preserveMtime }: Preserving): SourceFile['details'] {
  const isExecutable = stats.isFile() && (stats.mode & 0o111) !== 0
  const isPrivate = (stats.mode & 0o004) === 0
  const secs = Math.floor(stats.mtimeMs / 1000)
  const nsecs = Math.min(999_999_999, Math.round((stats.mtimeMs - 1000 * secs) * 1e6))
  return {
    ...(preserveMode === true || (process.platform !== 'win32' && (isExecutable || isPrivate))) && { mode: stats.mode & 0o7777 },
    ...preserveMtime === true && { mtime: { secs: BigInt(secs), nsecs: nsecs || undefined } }
  }
}

function unreadable (path: string): (error: unknown) => never {
  return error => {
    // Node has put that character in place of the bytes that it was given.
    if (codeOf(error) === 'ENOENT' && path.includes('\ufffd')) throw new UsageError(`Cannot read ${path}: it does not exist, or its name is not UTF-8. ${RENAME}`)
    throw new Error(`Cannot read ${path}: ${reasonOf(error)}.`)
  }
}

function statOf (path: string): Stats {
  try {
    return statSync(path)
  } catch (error) {
    return unreadable(path)(error)
  }
}

export async function * contentOf ({ path, size }: SourceFile): AsyncGenerator<Uint8Array> {
  try {
    if (path === '-') yield * process.stdin
    // A stream and its threads cost more than reading a small file does.
    else if (size > 0 && size <= SMALL_BYTES) yield readFileSync(path)
    else yield * createReadStream(path, { highWaterMark: size === 0 ? SMALL_BYTES : Math.min(READ_BYTES, size) })
  } catch (error) {
    unreadable(path === '-' ? 'standard input' : path)(error)
  }
}

const escaped = (name: Buffer): string => name.toString('latin1').replace(/[\x80-\xff]/g, byte => `\\x${byte.charCodeAt(0).toString(16)}`)

/** A link is kept as a link, and never followed: it may loop, or lead to files that were not meant to be shared. */
async function walk (folder: string, depth: number, found: { misnamed: string[], skips: Skips, flags: Preserving }): Promise<SourceFile> {
  const { misnamed, skips, flags } = found
  if (depth > MAX_DEPTH) throw new UsageError(`Nothing was added: ${quote(folder)} is more than ${MAX_DEPTH} folders deep. Pack it first, for instance with tar.`)
  const children = new Map<string, SourceFile>()
  for (const entry of await readdir(folder, { withFileTypes: true, encoding: 'buffer' }).catch(unreadable(folder))) {
    const name = entry.name.toString()
    // With the dot, a file called "-" is not standard input.
    const path = join(folder, name).replace(/^-$/, './-')
    if (!entry.isDirectory() && !entry.isFile() && !entry.isSymbolicLink()) skips.add(path, 'it is not a file, a folder or a link.')
    else if (!isUtf8(entry.name)) misnamed.push(join(folder, escaped(entry.name)))
    else if (entry.isDirectory()) children.set(name, await walk(path, depth + 1, found))
    else if (entry.isFile()) children.set(name, fileAt(path, statOf(path), flags))
    else if (isUtf8(linkAt(path))) children.set(name, { path, size: 0, link: linkAt(path).toString() })
    else skips.add(path, 'it links to a name that is not UTF-8.')
  }
  return { path: folder, size: [...children.values()].reduce((sum, { size }) => sum + size, 0), children, details: detailsOf(statOf(folder), flags) }
}

const fileAt = (path: string, stats: Stats, flags: Preserving): SourceFile => ({ path, size: stats.size, details: detailsOf(stats, flags) })

function linkAt (path: string): Buffer {
  try {
    return readlinkSync(path, 'buffer')
  } catch (error) {
    return unreadable(path)(error)
  }
}

/** Looks at everything first, so that a name which cannot be kept stops the add before it starts. */
export async function sourceAt (path: string, flags: Preserving, skips: Skips): Promise<SourceFile> {
  if (path === '-') return { path, size: 0 }
  const stats = statOf(path)
  if (!stats.isDirectory()) return stats.isFile() ? fileAt(path, stats, flags) : { path, size: 0 }
  const misnamed: string[] = []
  const source = await walk(path, 0, { misnamed, skips, flags })
  if (misnamed.length === 0) return source
  note(...misnamed.slice(1, NAMES_SHOWN).map(name => `The name of ${name} is not UTF-8.`))
  const others = misnamed.length > 1 ? `, like ${plural(misnamed.length - 1, 'other')}` : ''
  throw new UsageError(`Nothing was added: the name of ${misnamed[0]} is not UTF-8${others}. ${RENAME}`)
}
