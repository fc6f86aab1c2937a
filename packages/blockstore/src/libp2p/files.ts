import { open, statfs } from 'node:fs/promises'

const MAX_RESERVE_BYTES = 64 * 2 ** 20

export const isMissing = (error: unknown): boolean => (error as { code?: string }).code === 'ENOENT'

/** Waits until a file's content, or a folder's list of names, is on the disk itself. One that has gone needs nothing. */
export async function syncPath (path: string, kind: 'file' | 'folder'): Promise<void> {
  // Windows cannot open a folder, and syncs only what is open for writing.
  const isWindows = process.platform === 'win32'
  if (isWindows && kind === 'folder') return
  const handle = await open(path, isWindows ? 'r+' : 'r').catch(error => isMissing(error) ? undefined : Promise.reject(error))
  await (kind === 'file' ? handle?.datasync() : handle?.sync())?.finally(async () => await handle?.close())
}

/** What is free on the folder's disk, less a reserve in which the index can always be written and compacted. */
export async function roomIn (folder: string): Promise<number> {
  const { bsize, blocks, bavail } = await statfs(folder)
  if (blocks === 0) return Infinity
  return Math.max(0, bsize * bavail - Math.min(MAX_RESERVE_BYTES, Math.floor(bsize * blocks / 8)))
}
