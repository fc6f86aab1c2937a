import { Key } from 'interface-datastore'
import type { Disk } from '../ports.ts'
import type { Datastore } from 'interface-datastore'

export function datastoreDisk (datastore: Datastore, root: string): Disk {
  const keyAt = (path: string): Key => new Key(root + path, false)
  const pathOf = (key: Key): string => key.toString().slice(root.length)
  // Datastores differ on what a trailing slash in a prefix means.
  const query = (prefix: string): { prefix: string } => ({ prefix: root + prefix.replace(/\/$/, '') })
  return {
    async get (path) {
      try {
        return await datastore.get(keyAt(path))
      } catch (error) {
        if ((error as Error).name === 'NotFoundError') return undefined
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
    }
  }
}
