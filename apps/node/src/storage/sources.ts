// What `add` reads from disk.
import { isUtf8 } from 'node:buffer'
import { createReadStream, readFileSync, statSync } from 'node:fs'
import type { Stats } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { note } from '../cli/output.ts'
import { UsageError, codeOf, reasonOf } from '../errors.ts'
import { plural } from '../format.ts'

const READ_BYTES = 2 ** 20
const SMALL_BYTES = 2 ** 16
const NAMES_SHOWN = 20
const RENAME = 'A name in UnixFS is UTF-8, so rename it, for instance with convmv.'

export interface Source {
  /** On disk, or `-` for standard input. */
  path: string
  /** With all that is in it, as it was when it was looked at. 0 if that cannot be known. */
  size: number
  /** By name. Undefined for a file. */
  children?: Map<string, Source>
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

export async function * contentOf ({ path, size }: Source): AsyncGenerator<Uint8Array> {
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

/** Links are left out: they may loop, or lead to files that were not meant to be shared. */
async function walk (folder: string, misnamed: string[]): Promise<Source> {
  const children = new Map<string, Source>()
  for (const entry of await readdir(folder, { withFileTypes: true, encoding: 'buffer' }).catch(unreadable(folder))) {
    const name = entry.name.toString()
    // With the dot, a file called "-" is not standard input.
    const path = join(folder, name).replace(/^-$/, './-')
    if (!entry.isDirectory() && !entry.isFile()) note(`Left out ${path}, which is not a file or a folder.`)
    else if (!isUtf8(entry.name)) misnamed.push(join(folder, escaped(entry.name)))
    else children.set(name, entry.isFile() ? { path, size: statOf(path).size } : await walk(path, misnamed))
  }
  return { path: folder, size: [...children.values()].reduce((sum, { size }) => sum + size, 0), children }
}

/** Looks at everything first, so that a name which cannot be kept stops the add before it starts. */
export async function sourceAt (path: string): Promise<Source> {
  if (path === '-') return { path, size: 0 }
  const found = statOf(path)
  if (!found.isDirectory()) return { path, size: found.isFile() ? found.size : 0 }
  const misnamed: string[] = []
  const source = await walk(path, misnamed)
  if (misnamed.length === 0) return source
  note(...misnamed.slice(1, NAMES_SHOWN).map(name => `The name of ${name} is not UTF-8.`))
  const others = misnamed.length > 1 ? `, like ${plural(misnamed.length - 1, 'other')}` : ''
  throw new UsageError(`Nothing was added: the name of ${misnamed[0]} is not UTF-8${others}. ${RENAME}`)
}
