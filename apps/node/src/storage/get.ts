import { mkdir, readdir, realpath, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { code as RAW } from 'multiformats/codecs/raw'
import { note } from '../cli/output.ts'
import type { Progress } from '../cli/progress.ts'
import { UsageError, codeOf, messageOf, quote } from '../errors.ts'
import { Window } from '../files/window.ts'
import type { Blocks } from './remote-blocks.ts'
import { pathOf } from './target.ts'
import type { Target } from './target.ts'
import { Transfer } from './transfer.ts'
import { find, open, troubleIn, whyNoFile } from './unixfs.ts'
import type { Folder, Item, Link } from './unixfs.ts'
import { statIfThere, unwritable, writeWhole } from './whole-file.ts'

/** Files of one block. A larger one reads ahead by itself. */
const SMALL_FILES_AT_ONCE = 16
const MAX_KEPT = 10_000

/** Errors of one name. The next may do better. */
const OF_THE_NAME = new Set<unknown>(['EEXIST', 'EISDIR', 'ENAMETOOLONG', 'EILSEQ', 'EINVAL'])

const SPECIAL_NAME = process.platform === 'win32' ? /^$|[/\\:\0]|[. ]$|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i : /^\.{0,2}$|[/\0]/

export interface Restored {
  output: string
  files: number
  folders: number
  bytes: number
  skipped: number
  /** The first of them. */
  skips: Array<{ path: string, why: string }>
}

/** Always: it writes only to plain names, in folders that it has made or has seen to be no links. So it stays within its output. */
class Restore {
  readonly result: Restored
  readonly #blocks: Blocks
  readonly #overwrites: boolean
  readonly #transfer: Transfer
  readonly #progress: Progress

  constructor (blocks: Blocks, item: Item, output: string, overwrites: boolean, progress: Progress) {
    this.result = { output, files: 0, folders: 0, bytes: 0, skipped: 0, skips: [] }
    this.#blocks = blocks
    this.#overwrites = overwrites
    this.#transfer = new Transfer('Restoring', item.size, progress)
    this.#progress = progress
  }

  async write (item: Item, path: string, start: Window['start']): Promise<void> {
    if (item.type === 'folder') {
      await this.#makeFolder(path)
      return await this.fill(item, path, start)
    }
    if (item.type !== 'file') return this.#skip(path, `${whyNoFile(item)}.`)
    const bytes = await writeWhole(path, this.#transfer.counted(item.content()), this.#overwrites)
    this.result.bytes += bytes
    this.result.files++
  }

  async fill (folder: Folder, path: string, start: Window['start']): Promise<void> {
    const names = new Set<string>()
    this.result.folders++
    for await (const link of folder.links()) {
      const why = whyUnfit(link, names)
      names.add(link.name)
      const restore = async (): Promise<void> => await this.#restore(link, join(path, link.name), start)
      if (why !== undefined) this.#skip(`${path}/${link.name}`, why)
      else await (link.cid.code === RAW ? start(restore) : restore())
    }
  }

  async #restore ({ cid }: Link, path: string, start: Window['start']): Promise<void> {
    try {
      await this.write(await open(this.#blocks, cid), path, start)
    } catch (error) {
      const trouble = OF_THE_NAME.has(codeOf(error)) ? messageOf(error) : troubleIn(error)
      if (trouble === undefined) throw error
      this.#skip(path, trouble)
    }
  }

  async #makeFolder (path: string): Promise<void> {
    const existing = this.#overwrites ? await statIfThere(path) : undefined
    if (existing?.isDirectory() === true) return
    if (existing !== undefined) await rm(path).catch(unwritable(path))
    await mkdir(path).catch(unwritable(path))
  }

  #skip (path: string, why: string): void {
    if (++this.result.skipped <= MAX_KEPT) this.result.skips.push({ path, why })
    this.#progress.clear()
    note(`Left out ${quote(path)}: ${why}`)
  }
}

function whyUnfit ({ name, isExact }: Link, earlier: Set<string>): string | undefined {
  if (!isExact) return 'its name is not UTF-8.'
  if (SPECIAL_NAME.test(name)) return 'its name is not that of a file in this folder.'
  return earlier.has(name) ? 'the folder has that name twice.' : undefined
}

/** Restores a file or a folder at `output`, or under its own name. What cannot be restored is named, and the rest still is. */
export async function restore (blocks: Blocks, target: Target, flags: { output?: string, force?: boolean }, progress: Progress): Promise<Restored> {
  const { output = target.names.at(-1) ?? target.cid.toString(), force = false } = flags
  if (flags.output === undefined ? SPECIAL_NAME.test(output) : output === '') throw new UsageError(`${quote(output)} cannot be a file's name. Give one with --output.`)
  const item = await find(blocks, target)
  if (item.type !== 'file' && item.type !== 'folder') throw new UsageError(`Cannot restore ${pathOf(target)}: ${whyNoFile(item)}.`)

  // A link that the user names is followed. No other is.
  const path = flags.output === undefined ? output : await realpath(output).catch(() => output)
  const existing = await statIfThere(path)
  const isFolder = existing?.isDirectory() === true
  if (isFolder && item.type === 'file') throw new UsageError(`${output} is a folder. Give --output the name of the file itself.`)
  const isDevice = existing !== undefined && !isFolder && !existing.isFile() && !existing.isSymbolicLink()
  if (isDevice) throw new UsageError(`${output} is a device or a pipe. Use "shingle cat" for that.`)
  const isFree = existing === undefined || (isFolder && (await readdir(path)).length === 0)
  if (!isFree && !force) {
    throw new Error(`${output} exists. Choose another --output, or add --force to overwrite ${isFolder ? 'the files in it that have the same names' : 'it'}.`)
  }

  const run = new Restore(blocks, item, output, force, progress)
  await new Window(SMALL_FILES_AT_ONCE).fedBy(async start => await (isFolder && item.type === 'folder' ? run.fill(item, path, start) : run.write(item, path, start)))
  return run.result
}
