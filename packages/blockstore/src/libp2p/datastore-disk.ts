import { LevelGuard, guarded } from '@shingle/dht/level-guard'
import DataLoader from 'dataloader'
import { Key } from 'interface-datastore'
import { PROBE_PATH } from '../disk/layout.ts'
import { shared } from '../util/concurrency.ts'
import { SortedKeys } from '../util/sorted-keys.ts'
import { roomIn } from './files.ts'
import { folderDisk, isFolder, readAgain } from './folder-disk.ts'
import type { Disk, OpenDisk, Stored } from '../ports.ts'
import type { ClassicLevel } from 'classic-level'
import type { Datastore } from 'interface-datastore'

const AS_STORED = { keyEncoding: 'utf8', valueEncoding: 'view' }
/** An iterator keeps its last lot outside the heap until it is collected, so lots are small, and a full range ends with a lot of one. */
const ROWS_AT_ONCE = 256
/** LevelDB's library ends a read at this size, and is then asked again. */
const READ_BYTES = 2 ** 20

/**
 * A datastore can neither sync, nor give a range, nor say what is free. For LevelDB and for files we do those ourselves, and any other is taken at its word.
 * With `packs`, a folder keeps small values together.
 */
export function openDisk (given: Datastore, root: string, { sync, packs = false }: { sync: boolean, packs?: boolean }): OpenDisk {
  const datastore = guarded(given)
  const plain = plainDisk(datastore, root)
  const disk = datastore instanceof LevelGuard ? levelDisk(plain, datastore, root, sync) : isFolder(datastore) ? folderDisk(plain, datastore, root, { sync, packs }) : plain
  return { ...disk, ...disk.range === plain.range && rangesInMemory(disk), ...!sync && { sync: plain.sync } }
}

function plainDisk (datastore: Datastore, root: string): OpenDisk {
  const keyAt = (path: string): Key => new Key(root + path, false)
  return {
    async get (path) {
      try {
        return await datastore.get(keyAt(path))
      } catch (error) {
        if ((error as Error).name !== 'NotFoundError') throw error
        return isFolder(datastore) ? await readAgain(datastore, keyAt(path)) : undefined
      }
    },
    // A batch need not keep its order, on which recovery from a crash depends.
    async write (changes) {
      for (const { key, value } of changes) {
        if (value === undefined) await datastore.delete(keyAt(key))
        else await datastore.put(keyAt(key), value)
      }
    },
    async * keys (prefix) {
      // Datastores differ on what a trailing slash in a prefix means.
      for await (const key of datastore.queryKeys({ prefix: root + prefix.replace(/\/$/, '') })) {
        if (key.toString().startsWith(root + prefix)) yield key.toString().slice(root.length)
      }
    },
    range: async () => [],
    sync: async () => {},
    room: async () => Infinity,
    volume: async () => 'a datastore',
    mount: async () => {},
    close: async () => {}
  }
}

/** For a datastore that keeps no order. Its keys are read at the first call, and followed from then on. */
function rangesInMemory (disk: Disk): Pick<Disk, 'range' | 'write'> {
  let sorted: SortedKeys | undefined
  const load = shared(async (): Promise<SortedKeys> => {
    if (sorted !== undefined) return sorted
    const paths: string[] = []
    for await (const path of disk.keys('/')) paths.push(path)
    return (sorted = new SortedKeys(paths))
  })
  return {
    async write (changes) {
      // A write that fails may have left any of them there.
      for (const { key, value } of changes) if (value !== undefined) sorted?.set(key, true)
      await disk.write(changes)
      for (const { key, value } of changes) sorted?.set(key, value !== undefined)
    },
    async range (from, to, limit) {
      const keys = sorted ?? await load()
      const found: Stored[] = []
      for (const key of keys.range(from, to, Infinity)) {
        const value = await disk.get(key)
        if (value !== undefined && found.push({ key, value }) === limit) break
      }
      return found
    }
  }
}

function levelDisk (plain: OpenDisk, guard: LevelGuard, root: string, sync: boolean): OpenDisk {
  const read = async <T>(work: (level: ClassicLevel) => Promise<T>): Promise<T> => await guard.read(async level => await work(level as ClassicLevel))
  // Waking a thread costs more than a read does, so those that are asked for together are made together.
  const reads = new DataLoader<string, Uint8Array | undefined>(async keys => await read(async level => await level.getMany([...keys], AS_STORED)), { cache: false })

  const range: Disk['range'] = async (from, to, limit) => {
    const options = { gte: root + from, lt: root + to, limit: limit + 1, highWaterMarkBytes: READ_BYTES, ...AS_STORED }
    return await read(async level => {
      const found: Stored[] = []
      const iterator = level.iterator<string, Uint8Array>(options)
      try {
        for (let pairs = await iterator.nextv(ROWS_AT_ONCE); pairs.length > 0; pairs = await iterator.nextv(ROWS_AT_ONCE)) {
          for (const [key, value] of pairs) found.push({ key: key.slice(root.length), value })
        }
      } finally {
        await iterator.close()
      }
      return found.slice(0, limit)
    })
  }
  return {
    ...plain,
    get: async path => await reads.load(root + path),
    range,
    async write (changes) {
      // An idle host keeps probing its disk with a delete, which need not last.
      const mustLast = changes.some(({ key, value }) => key !== PROBE_PATH || value !== undefined)
      await guard.write(changes.map(({ key, value }) => ({ key: new Key(root + key, false), value })), { sync: sync && mustLast })
    },
    room: async () => await roomIn(guard.folder)
  }
}
