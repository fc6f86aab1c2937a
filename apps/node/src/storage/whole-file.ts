import { randomBytes } from 'node:crypto'
import { createWriteStream, fchmodSync, fchownSync, openSync, rmSync } from 'node:fs'
import type { Stats } from 'node:fs'
import { link, lstat, rename, utimes } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { codeOf, reasonOf } from '../errors.ts'
import type { Details } from './unixfs.ts'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** The files that are being written. */
const partials = new Set<string>()

function removePartials (): void {
  for (const partial of partials) rmSync(partial, { force: true })
}

function onSignal (signal: NodeJS.Signals): void {
  removePartials()
  // So that the shell sees why we ended.
  process.off(signal, onSignal).kill(process.pid, signal)
}

function keepTidy (): void {
  if (process.listeners('exit').includes(removePartials)) return
  process.on('exit', removePartials)
  for (const signal of SIGNALS) process.on(signal, onSignal)
}

/** Gives the system's errors the name of the path. Others, as from the daemon, stay as they are. */
export function unwritable (path: string): (error: unknown) => never {
  return error => {
    const isSystems = (error as { syscall?: string }).syscall !== undefined
    throw isSystems ? Object.assign(new Error(`Cannot write ${path}: ${reasonOf(error)}.`), { code: codeOf(error) }) : error
  }
}

export async function statIfThere (path: string): Promise<Stats | undefined> {
  return await lstat(path).catch((error: unknown) => codeOf(error) === 'ENOENT' ? undefined : unwritable(path)(error))
}

/** Opens a file with its recorded mode, or else that of the one that it replaces. At once, so that no signal finds it half made. */
function openLike (path: string, replaced: Stats | undefined, recordedMode: number | undefined): number {
  let mode = recordedMode ?? (replaced?.isFile() === true ? replaced.mode & 0o777 : undefined)
  if (mode === undefined) return openSync(path, 'wx')
  const fd = openSync(path, 'wx', 0o600)
  try {
    if (replaced?.isFile() === true) fchownSync(fd, process.getuid?.() === 0 ? replaced.uid : -1, replaced.gid)
  } catch {
    // Those rights were another group's.
    mode &= ~0o070
  }
  fchmodSync(fd, mode)
  return fd
}

/** Node takes a number below 0 to mean now. */
export const timeOf = (seconds: number): number | Date => seconds < 0 ? new Date(1000 * seconds) : seconds

/** A link fails if the name is taken, where a rename would overwrite. Not every file system has links. */
async function claimName (partial: string, path: string): Promise<void> {
  await link(partial, path).catch(async (error: unknown) => {
    if (codeOf(error) === 'EEXIST' || await statIfThere(path) !== undefined) throw error
    await rename(partial, path)
  })
}

/** The file appears only when it is whole, so a failure or a signal leaves what was there. A symbolic link is replaced, not followed. Returns its size. */
export async function writeWhole (path: string, content: AsyncIterable<Uint8Array>, overwrites: boolean, { mode, mtime }: Details = {}): Promise<number> {
  const replaced = overwrites ? await statIfThere(path) : undefined
  const partial = join(dirname(path), `.shingle-${randomBytes(6).toString('hex')}.partial`)
  keepTidy()
  try {
    // Synced before it is renamed, or a power cut could leave an empty file under its name.
    const file = createWriteStream('', { fd: openLike(partial, replaced, mode), flush: true })
    partials.add(partial)
    await pipeline(content, file)
    if (mtime !== undefined) await utimes(partial, new Date(), timeOf(mtime))
    await (overwrites ? rename(partial, path) : claimName(partial, path))
    return file.bytesWritten
  } catch (error) {
    return unwritable(path)(error)
  } finally {
    if (partials.delete(partial)) rmSync(partial, { force: true })
  }
}
