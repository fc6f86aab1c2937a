import { chmod, mkdir, readdir, realpath, rm, symlink, utimes } from 'node:fs/promises'
import { join } from 'node:path'
import { code as RAW } from 'multiformats/codecs/raw'
import type { Progress } from '../cli/progress.ts'
import { UsageError, codeOf, messageOf, quote } from '../errors.ts'
import { whyNotAName } from './names.ts'
import type { Blocks } from './remote-blocks.ts'
import { Skips } from './skips.ts'
import type { SkipReport } from './skips.ts'
import { pathOf } from './target.ts'
import type { Target } from './target.ts'
import { Transfer } from './transfer.ts'
import { find, open, troubleIn, whyNoFile } from './unixfs.ts'
import type { Details, Folder, Item, Link } from './unixfs.ts'
import { statIfThere, timeOf, unwritable, writeWhole } from './whole-file.ts'
import { Window } from './window.ts'

/** Files of one block. A larger one reads ahead by itself. */
const SMALL_FILES_AT_ONCE = 16

/** Errors of one name. The next may do better. */
const OF_THE_NAME = new Set<unknown>(['EEXIST', 'EISDIR', 'ENAMETOOLONG', 'EILSEQ', 'EINVAL'])

export interface Restored extends SkipReport {
  output: string
  files: number
  folders: number
  links: number
  bytes: number
}

/** It writes only to plain names, in folders that it has made or has seen to be no links, and it makes links last. So it stays within its output. */
class Restore {
  readonly #counts = { files: 0, folders: 0, links: 0, bytes: 0 }
  readonly #links: Array<{ path: string, target: Uint8Array }> = []
  /** Each after all that are in it, as its mode may shut us out and its time changes with its content. */
  readonly #folders: Array<Details & { path: string }> = []
  readonly #blocks: Blocks
  readonly #overwrites: boolean
  readonly #transfer: Transfer
  readonly #skips: Skips

  constructor (blocks: Blocks, item: Item, overwrites: boolean, progress: Progress) {
    this.#blocks = blocks
    this.#overwrites = overwrites
    this.#transfer = new Transfer('Restoring', item.size, progress)
    this.#skips = new Skips(progress)
  }

  async write (item: Item, path: string, start: Window['start']): Promise<void> {
    if (item.type === 'folder') {
      await this.#makeFolder(path, item)
      return await this.fill(item, path, start)
    }
    if (item.type === 'other') return this.#skips.add(path, `${whyNoFile(item)}.`)
    if (item.type === 'link') {
      this.#links.push({ path, target: item.target })
      return
    }
    const bytes = await writeWhole(path, this.#transfer.counted(item.content()), this.#overwrites, item)
    this.#counts.bytes += bytes
    this.#counts.files++
  }

  async fill (folder: Folder, path: string, start: Window['start']): Promise<void> {
    const names = new Set<string>()
    const { mode, mtime } = folder
    this.#counts.folders++
    if (mode !== undefined) await chmod(path, mode | 0o700).catch(unwritable(path))
    for await (const link of folder.links()) {
      const why = whyUnfit(link, names)
      names.add(link.name)
      const restore = async (): Promise<void> => await this.#restore(link, join(path, link.name), start)
      if (why !== undefined) this.#skips.add(`${path}/${link.name}`, why)
      else await (link.cid.code === RAW ? start(restore) : restore())
    }
    if (mode !== undefined || mtime !== undefined) this.#folders.push({ path, mode, mtime })
  }

  /** Once every file has been written. */
  async finish (): Promise<Omit<Restored, 'output'>> {
    for (const { path, target } of this.#links) {
      // A link is worth no more than its own name, whatever stops it.
      await this.#makeLink(path, target).catch((error: unknown) => this.#skips.add(path, messageOf(error)))
    }
    for (const { path, mode, mtime } of this.#folders) {
      if (mtime !== undefined) await utimes(path, new Date(), timeOf(mtime)).catch(unwritable(path))
      if (mode !== undefined) await chmod(path, mode).catch(unwritable(path))
    }
    return { ...this.#counts, ...this.#skips.report() }
  }

  async #restore ({ cid }: Link, path: string, start: Window['start']): Promise<void> {
    try {
      await this.write(await open(this.#blocks, cid), path, start)
    } catch (error) {
      const trouble = OF_THE_NAME.has(codeOf(error)) ? messageOf(error) : troubleIn(error)
      if (trouble === undefined) throw error
      this.#skips.add(path, trouble)
    }
  }

  async #makeFolder (path: string, { mode }: Details): Promise<void> {
    const existing = this.#overwrites ? await statIfThere(path) : undefined
    if (existing?.isDirectory() === true) return
    if (existing !== undefined) await rm(path).catch(unwritable(path))
    await mkdir(path, mode === undefined ? undefined : 0o700).catch(unwritable(path))
  }

  async #makeLink (path: string, target: Uint8Array): Promise<void> {
    const existing = this.#overwrites ? await statIfThere(path) : undefined
    if (existing?.isDirectory() === false) await rm(path).catch(unwritable(path))
    await symlink(Buffer.from(target), path).catch(unwritable(path))
    this.#counts.links++
  }
}

function whyUnfit ({ name, isExact }: Link, earlier: Set<string>): string | undefined {
  if (!isExact) return 'its name is not UTF-8.'
  return whyNotAName(name) ?? (earlier.has(name) ? 'the folder has that name twice.' : undefined)
}

/** Restores a file or a folder at `output`, or under its own name. What cannot be restored is named, and the rest still is. */
export async function restore (blocks: Blocks, target: Target, flags: { output?: string, force?: boolean }, progress: Progress): Promise<Restored> {
  const { output = target.names.at(-1) ?? target.listedAs ?? target.cid.toString(), force = false } = flags
  const isUnfit = flags.output === undefined ? whyNotAName(output) !== undefined : output === ''
  if (isUnfit) throw new UsageError(`${quote(output)} cannot be a file's name. Give one with --output.`)
  const item = await find(blocks, target)
  if (item.type === 'other') throw new UsageError(`Cannot restore ${pathOf(target)}: ${whyNoFile(item)}.`)

  // A link that the user names is followed. No other is.
  const path = flags.output === undefined ? output : await realpath(output).catch(() => output)
  const existing = await statIfThere(path)
  const isFolder = existing?.isDirectory() === true
  if (isFolder && item.type !== 'folder') throw new UsageError(`${output} is a folder. Give --output the name of the file itself.`)
  const isDevice = existing !== undefined && !isFolder && !existing.isFile() && !existing.isSymbolicLink()
  if (isDevice) throw new UsageError(`${output} is a device or a pipe. Use "shingle cat" for that.`)
  const isFree = existing === undefined || (isFolder && (await readdir(path)).length === 0)
  if (!isFree && !force) {
    throw new Error(`${output} exists. Choose another --output, or add --force to overwrite ${isFolder ? 'the files in it that have the same names' : 'it'}.`)
  }

  const run = new Restore(blocks, item, force, progress)
  await new Window(SMALL_FILES_AT_ONCE).fedBy(async start => await (isFolder && item.type === 'folder' ? run.fill(item, path, start) : run.write(item, path, start)))
  return { output, ...await run.finish() }
}
