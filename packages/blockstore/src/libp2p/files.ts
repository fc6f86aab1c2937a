import * as fs from 'node:fs'
import { mkdir, rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { promisify } from 'node:util'
import { spaceIn } from './space.ts'

// Waking a thread costs more than most of these calls do. So those that never wait for the disk, as on a name that was just used, are made at once.
const [open, write, fsync, fdatasync] = [promisify(fs.open), promisify(fs.write), promisify(fs.fsync), promisify(fs.fdatasync)]
const { O_CREAT, O_DSYNC, O_TRUNC, O_WRONLY } = fs.constants
const IS_WINDOWS = process.platform === 'win32'

const MAX_RESERVE_BYTES = 64 * 2 ** 20

export const isMissing = (error: unknown): boolean => (error as { code?: string }).code === 'ENOENT'

/** Waits until a file's content, or a folder's list of names, is on the disk itself. One that has gone needs nothing. */
export async function syncPath (path: string, kind: 'file' | 'folder'): Promise<void> {
  // Windows cannot open a folder, and syncs only what is open for writing.
  if (IS_WINDOWS && kind === 'folder') return
  let fd: number
  try {
    fd = fs.openSync(path, IS_WINDOWS ? 'r+' : 'r')
  } catch (error) {
    if (isMissing(error)) return
    throw error
  }
  await (kind === 'file' ? fdatasync(fd) : fsync(fd)).finally(() => fs.closeSync(fd))
}

/** Writes a file in place, and its folder if need be. One that fails leaves no file. Returns whether its content is synced too, which Linux does in the same call. */
export async function writeFile (path: string, bytes: Uint8Array, syncs: boolean): Promise<boolean> {
  const isSynced = syncs && process.platform === 'linux'
  const flags = O_WRONLY | O_CREAT | O_TRUNC | (isSynced ? O_DSYNC : 0)
  const fd = await open(path, flags).catch(async (error: unknown) => {
    if (!isMissing(error)) throw error
    await mkdir(dirname(path), { recursive: true })
    return await open(path, flags)
  })
  try {
    for (let at = 0; at < bytes.length;) at += (await write(fd, bytes, at)).bytesWritten
  } catch (error) {
    await rm(path, { force: true }).catch(() => {})
    throw error
  } finally {
    fs.closeSync(fd)
  }
  return isSynced
}

/** What is free on the folder's disk, less a reserve in which the index can always be written and compacted. */
export async function roomIn (folder: string): Promise<number> {
  const { free, total } = await spaceIn(folder)
  return total === 0 ? Infinity : Math.max(0, free - Math.min(MAX_RESERVE_BYTES, Math.floor(total / 8)))
}
