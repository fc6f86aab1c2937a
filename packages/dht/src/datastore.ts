import { StorageError, fromText, messageOf, printable, sha256, toText } from '@shingle/overlay'
import { Key } from 'interface-datastore'
import { toString } from 'uint8arrays/to-string'
import type { Change, Store } from '@shingle/overlay'
import type { Datastore } from 'interface-datastore'

const FORMAT = '2'
/** Its shelves are read as they are, and laid out in rows when they next change. So the folder keeps that format's name. */
const EARLIER_FORMAT = '1'

/** The store port over libp2p's datastore. Each network has a folder of its own, as signatures do not carry over. */
export class DatastoreStore implements Store {
  private readonly root: string

  constructor (private readonly datastore: Datastore, private readonly prefix: string, protocol: string) {
    this.root = `${prefix}/v${EARLIER_FORMAT}/${toString(sha256(fromText(protocol)).subarray(0, 4), 'base16')}`
  }

  /** Refuses, and leaves alone, data that a later release wrote. */
  async open (): Promise<void> {
    const key = new Key(`${this.prefix}/format`)
    const stored = await this.read(key)
    if (stored === undefined || toText(stored) === EARLIER_FORMAT) {
      // A full disk must not stop a node from starting. The next start tries again.
      await Promise.resolve().then(() => this.datastore.put(key, fromText(FORMAT))).catch(() => {})
    } else if (toText(stored) !== FORMAT) {
      throw new StorageError(`The datastore holds Shingle data of format ${printable(toText(stored))}, and this release reads up to format ${FORMAT}: upgrade Shingle`)
    }
  }

  async get (key: string): Promise<Uint8Array | undefined> {
    return await this.read(this.keyOf(key))
  }

  async write (changes: Change[]): Promise<void> {
    if (changes.length === 1) {
      const [{ key, value }] = changes
      await (value === undefined ? this.datastore.delete(this.keyOf(key)) : this.datastore.put(this.keyOf(key), value))
      return
    }
    const batch = this.datastore.batch()
    for (const { key, value } of changes) {
      if (value === undefined) batch.delete(this.keyOf(key))
      else batch.put(this.keyOf(key), value)
    }
    await batch.commit()
  }

  async * scan (prefix: string): AsyncIterable<{ key: string, value: Uint8Array }> {
    for await (const { key, value } of this.datastore.query({ prefix: this.root + prefix })) {
      const path = key.toString()
      if (path.startsWith(this.root + prefix)) yield { key: path.slice(this.root.length), value }
    }
  }

  private async read (key: Key): Promise<Uint8Array | undefined> {
    try {
      return await this.datastore.get(key)
    } catch (error) {
      if ((error as Error).name === 'NotFoundError') return undefined
      throw new StorageError(`Cannot read from the datastore: ${messageOf(error)}`, { cause: error })
    }
  }

  private keyOf (key: string): Key {
    return new Key(this.root + key, false)
  }
}
