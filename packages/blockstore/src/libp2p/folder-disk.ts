import { opendir, rm, stat, unlink } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { FsDatastore } from 'datastore-fs'
import { PAGE_BYTES } from '../claims/claims.ts'
import { FRAGMENTS } from '../disk/layout.ts'
import { shared } from '../util/concurrency.ts'
import { isMissing, roomIn, syncPath, writeFile } from './files.ts'
import { Pack } from './pack.ts'
import type { OpenDisk } from '../ports.ts'
import type { Change } from '@shingle/overlay'
import type { Datastore, Key } from 'interface-datastore'

/** An `FsDatastore`: a file for each key. */
type Folder = Datastore & { path: string, extension: string }

export const isFolder = (datastore: Partial<Folder>): datastore is Folder => typeof datastore.path === 'string' && typeof datastore.extension === 'string'

const orIfMissing = <T>(fallback: T) => (error: unknown): T => {
  if (isMissing(error)) return fallback
  throw error
}

/** `FsDatastore` calls every failure "not found", so the system is asked whether the file is really missing. */
export async function readAgain (datastore: Folder, key: Key): Promise<Uint8Array | undefined> {
  const isThere = await stat(join(datastore.path, key.toString() + datastore.extension)).then(() => true, orIfMissing(false))
  return isThere ? await datastore.get(key) : undefined
}

/** The files below a folder, as paths from it. A folder that cannot be read is an error, and not an empty one. */
async function * filesIn (top: string, folder: string): AsyncGenerator<string> {
  for await (const entry of await opendir(join(top, folder), { bufferSize: 1024 }).catch(orIfMissing([]))) {
    if (entry.isDirectory()) yield * filesIn(top, `${folder}${entry.name}/`)
    else yield folder + entry.name
  }
}

export function folderDisk (plain: OpenDisk, datastore: Folder, root: string, { sync, packs }: { sync: boolean, packs: boolean }): OpenDisk {
  const { path: top, extension } = datastore
  const home = join(top, root)
  const fileOf = (path: string): string => join(home, path + extension)
  const removeDraft = async (file: string): Promise<void> => await rm(file, { force: true }).catch(() => {})

  // At most the 256 folders of fragments, and those above them.
  const folders = new Map<string, () => Promise<void>>()
  const syncFolder = async (folder: string): Promise<void> => {
    // A folder may itself be new, and is of no use unless its name is kept too.
    if (!folders.has(folder) && folder.length > top.length) await syncFolder(dirname(folder))
    const sync = folders.get(folder) ?? shared(async () => await syncPath(folder, 'folder'))
    folders.set(folder, sync)
    await sync()
  }
  // Its own put takes five calls where we need two, to be atomic, which the row that follows it makes needless. Any other put may store other bytes.
  const writesPlainly = datastore.put === FsDatastore.prototype.put
  const pack = packs ? new Pack(join(home, 'small'), sync, async () => await syncFolder(home)) : undefined
  /** What `write` has left for `sync` to do. Any other path needs it all. */
  const leftToSync = new Map<string, 'nothing' | 'folder'>()
  const mark = join(home, FRAGMENTS, 'MARK')

  const writeOne = async ({ key, value }: Change): Promise<'nothing' | 'folder' | undefined> => {
    const file = fileOf(key)
    if (writesPlainly && value !== undefined && pack !== undefined && value.length < PAGE_BYTES) return await pack.write(key, value).then(() => 'nothing')
    if (await pack?.get(key).catch(() => 'damaged') !== undefined) await pack?.write(key, undefined)
    if (!writesPlainly) {
      return await plain.write([{ key, value }]).then(() => undefined, async error => {
        await removeDraft(join(dirname(file), `.${basename(file)}.tmp`))
        throw error
      })
    }
    if (value === undefined) return await unlink(file).then(() => 'folder' as const, orIfMissing('nothing' as const))
    return await writeFile(file, value, sync) ? 'folder' : undefined
  }

  return {
    ...plain,
    get: async path => await pack?.get(path).catch(async error => await plain.get(path) ?? Promise.reject(error)) ?? await plain.get(path),
    async * keys (prefix) {
      for await (const path of filesIn(home, prefix)) {
        if (path.endsWith(`${extension}.tmp`)) await removeDraft(join(home, path))
        else if (path.endsWith(extension)) yield path.slice(0, -extension.length)
      }
      for await (const path of pack?.keys() ?? []) if (path.startsWith(prefix)) yield path
    },
    async write (changes) {
      for (const change of changes) {
        leftToSync.delete(change.key)
        const left = await writeOne(change)
        if (left !== undefined && sync) leftToSync.set(change.key, left)
      }
    },
    async sync (paths) {
      await Promise.all(paths.map(async path => {
        const left = leftToSync.get(path)
        leftToSync.delete(path)
        await Promise.all([left === undefined && syncPath(fileOf(path), 'file'), left !== 'nothing' && syncFolder(dirname(fileOf(path)))])
      }))
    },
    room: async () => await roomIn(top),
    // A copy of the mark is another file, so a copy of the folder is another volume.
    volume: async () => await stat(mark).then(({ dev, ino, birthtimeMs }) => `${dev} ${ino} ${birthtimeMs}`, () => undefined),
    async mount () {
      folders.clear()
      await pack?.release()
      await stat(mark).catch(async () => await writeFile(mark, new Uint8Array(0), false).catch(() => {}))
    },
    close: async () => await pack?.close()
  }
}
