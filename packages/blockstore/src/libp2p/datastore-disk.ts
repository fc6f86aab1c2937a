import { readdir, rm } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { LevelGuard, guarded } from '@shingle/dht/level-guard'
import { Key } from 'interface-datastore'
import { shared } from '../util/concurrency.ts'
import { isMissing, roomIn, syncPath, writeFile } from './files.ts'
import type { Disk } from '../ports.ts'
import type { Datastore } from 'interface-datastore'

/** An `FsDatastore`: a file for each key. */
type Folder = Datastore & { path: string, extension: string }

const isFolder = (datastore: Partial<Folder>): datastore is Folder => typeof datastore.path === 'string' && typeof datastore.extension === 'string'

/** A datastore can neither sync nor say what is free. For LevelDB and for files we do both ourselves, and any other is taken at its word. */
export async function openDisk (given: Datastore, root: string, sync: boolean): Promise<Disk> {
  const datastore = guarded(given)
  const plain = plainDisk(datastore, root)
  const disk = datastore instanceof LevelGuard ? levelDisk(plain, datastore, root) : isFolder(datastore) ? await folderDisk(plain, datastore, root, sync) : plain
  return sync ? disk : { ...disk, sync: plain.sync }
}

function plainDisk (datastore: Datastore, root: string): Disk {
  const keyAt = (path: string): Key => new Key(root + path, false)
  const pathOf = (key: Key): string => key.toString().slice(root.length)
  // Datastores differ on what a trailing slash in a prefix means.
  const query = (prefix: string): { prefix: string } => ({ prefix: root + prefix.replace(/\/$/, '') })
  return {
    async get (path) {
      try {
        return await datastore.get(keyAt(path))
      } catch (error) {
        // FsDatastore calls every failure "not found", and keeps the system's error only as text.
        const { name, message } = error as Error
        if (name === 'NotFoundError' && (!isFolder(datastore) || message.includes('ENOENT'))) return undefined
        throw error
      }
    },
    // A batch need not keep its order, on which recovery from a crash depends.
    async write (changes) {
      for (const { key, value } of changes) {
        if (value === undefined) await datastore.delete(keyAt(key))
        else await datastore.put(keyAt(key), value)
      }
    },
    async * scan (prefix) {
      for await (const { key, value } of datastore.query(query(prefix))) yield { key: pathOf(key), value }
    },
    async * keys (prefix) {
      for await (const key of datastore.queryKeys(query(prefix))) yield pathOf(key)
    },
    sync: async () => {},
    room: async () => Infinity
  }
}

function levelDisk (plain: Disk, guard: LevelGuard, root: string): Disk {
  let syncedLogs = ''
  // Whatever is not in a log is in a table, which LevelDB syncs itself. All who wait share one sync.
  const syncLogs = shared(async () => {
    const logs = (await readdir(guard.folder)).filter(name => name.endsWith('.log'))
    for (const name of logs) await syncPath(join(guard.folder, name), 'file')
    if (logs.join() !== syncedLogs) await syncPath(guard.folder, 'folder')
    syncedLogs = logs.join()
  })
  return {
    ...plain,
    write: async changes => await guard.write(changes.map(({ key, value }) => ({ key: new Key(root + key, false), value }))),
    sync: async () => await syncLogs().catch(async error => {
      await guard.distrust(error)
      throw error
    }),
    room: async () => await roomIn(guard.folder)
  }
}

async function folderDisk (plain: Disk, datastore: Folder, root: string, syncs: boolean): Promise<Disk> {
  const { path: top, extension } = datastore
  const fileOf = (path: string): string => join(top, root + path + extension)
  const removeDraft = async (file: string): Promise<void> => await rm(file, { force: true }).catch(() => {})
  const found = await readdir(join(top, root), { recursive: true }).catch(error => isMissing(error) ? [] : Promise.reject(error))
  for (const name of found) if (name.endsWith(`${extension}.tmp`)) await removeDraft(join(top, root, name))

  // At most the 256 folders of fragments, and those above them.
  const folders = new Map<string, () => Promise<void>>()
  const syncFolder = async (folder: string): Promise<void> => {
    // A folder may itself be new, and is of no use unless its name is kept too.
    if (!folders.has(folder) && folder.length > top.length) await syncFolder(dirname(folder))
    const sync = folders.get(folder) ?? shared(async () => await syncPath(folder, 'folder'))
    folders.set(folder, sync)
    await sync()
  }
  // Its own put takes five calls where we need two, to be atomic, which an entry's vouching makes needless. A class that extends it may store other bytes.
  const writesPlainly = datastore.constructor.name === 'FsDatastore' && !Object.hasOwn(datastore, 'put')
  const synced = new Set<string>()
  return {
    ...plain,
    async write (changes) {
      for (const { key, value } of changes) {
        const file = fileOf(key)
        synced.delete(file)
        if (value !== undefined && writesPlainly) {
          if (await writeFile(file, value, syncs)) synced.add(file)
          continue
        }
        await plain.write([{ key, value }]).catch(async error => {
          await removeDraft(join(dirname(file), `.${basename(file)}.tmp`))
          throw error
        })
      }
    },
    async sync (paths) {
      await Promise.all(paths.map(fileOf).flatMap(file => [synced.delete(file) ? undefined : syncPath(file, 'file'), syncFolder(dirname(file))]))
    },
    room: async () => await roomIn(top)
  }
}
