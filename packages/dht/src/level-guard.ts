import { messageOf } from '@shingle/overlay'
import type { AbortOptions } from '@libp2p/interface'
import type { Batch, Datastore, Key, KeyQuery, Pair, Query } from 'interface-datastore'

/** Opening writes the log out as a table, a new manifest and a new log. This is for the last two. */
const OPENING_BYTES = 256 * 1024

interface Level {
  location: string
  status: string
  open(options?: object): Promise<void>
  close(): Promise<void>
  batch(operations: object[], options: object): Promise<void>
}

type AnyIterable<T> = Iterable<T> | AsyncIterable<T>

interface Write {
  key: Key
  /** Undefined deletes. */
  value?: Uint8Array
}

interface Group {
  writes: Write[]
  done: Promise<void>
}

const guards = new WeakMap<Datastore, LevelGuard>()

/** Everyone who asks gets the same guard. A datastore that is not LevelDB needs none, and comes back as it is. */
export function guarded (datastore: Datastore): Datastore {
  const { db } = datastore as { db?: Level }
  if (typeof db?.location !== 'string' || !('compactRange' in db)) return datastore
  const guard = guards.get(datastore) ?? new LevelGuard(datastore, db)
  guards.set(datastore, guard)
  return guard
}

/**
 * After a failed append, LevelDB acknowledges writes that it will drop at the next start. So writes go
 * one batch at a time, and after a failure none is made until the database has been opened anew.
 */
export class LevelGuard implements Datastore {
  /** Told when writes begin to fail, and with undefined when they work again. It may make room, and must not reject. */
  onTrouble: ((error: unknown) => void | Promise<void>) | undefined
  readonly #datastore: Datastore
  readonly #level: Level
  #failure: unknown
  #isSound = true
  /** We have closed it, and it may not have opened again. */
  #isClosed = false
  #reopening: Promise<void> | undefined
  #openings = 0
  /** The next batch that is to be synced, and the next that is not. */
  readonly #gathering = new Map<boolean, Group>()
  #lastBatch: Promise<unknown> = Promise.resolve()

  constructor (datastore: Datastore, level: Level) {
    this.#datastore = datastore
    this.#level = level
  }

  get folder (): string {
    return this.#level.location
  }

  /** Has the database opened anew before the next write. */
  async distrust (error: unknown): Promise<void> {
    const isNews = this.#failure === undefined
    this.#isSound = false
    this.#failure = error
    if (isNews) await this.onTrouble?.(error)
  }

  /** In order, and all or nothing. Writes that arrive while a batch is being made share the next. With `sync` they outlast a power cut. */
  async write (writes: Write[], options?: AbortOptions & { sync?: boolean }): Promise<void> {
    options?.signal?.throwIfAborted()
    const sync = options?.sync === true
    const group = this.#gathering.get(sync) ?? this.#gather(sync)
    for (const write of writes) group.writes.push(write)
    await group.done
  }

  async put (key: Key, value: Uint8Array, options?: AbortOptions): Promise<Key> {
    await this.write([{ key, value }], options)
    return key
  }

  async delete (key: Key, options?: AbortOptions): Promise<void> {
    await this.write([{ key }], options)
  }

  batch (): Batch {
    const writes: Write[] = []
    return {
      put: (key, value) => { writes.push({ key, value }) },
      delete: key => { writes.push({ key }) },
      commit: async options => await this.write(writes, options)
    }
  }

  /** For reads that a datastore has no call for, such as of a range. */
  async read<T> (work: (level: unknown) => Promise<T>): Promise<T> {
    return await this.#read(async () => await work(this.#level))
  }

  async get (key: Key, options?: AbortOptions): Promise<Uint8Array> {
    return await this.#read(async () => await this.#datastore.get(key, options))
  }

  async has (key: Key, options?: AbortOptions): Promise<boolean> {
    return await this.#read(async () => await this.#datastore.has(key, options))
  }

  query (query: Query, options?: AbortOptions): AsyncGenerator<Pair> {
    return this.#scan(query, () => this.#datastore.query(query, options), pair => pair.key)
  }

  queryKeys (query: KeyQuery, options?: AbortOptions): AsyncGenerator<Key> {
    return this.#scan(query, () => this.#datastore.queryKeys(query, options), key => key)
  }

  async * putMany (source: AnyIterable<Pair>, options?: AbortOptions): AsyncGenerator<Key> {
    for await (const { key, value } of source) yield await this.put(key, value, options)
  }

  async * getMany (source: AnyIterable<Key>, options?: AbortOptions): AsyncGenerator<Pair> {
    for await (const key of source) yield { key, value: await this.get(key, options) }
  }

  async * deleteMany (source: AnyIterable<Key>, options?: AbortOptions): AsyncGenerator<Key> {
    for await (const key of source) yield await this.delete(key, options).then(() => key)
  }

  #gather (sync: boolean): Group {
    const writes: Write[] = []
    const done = this.#lastBatch.then(async () => {
      this.#gathering.delete(sync)
      await this.#commit(writes, sync)
    })
    this.#lastBatch = done.catch(() => {})
    this.#gathering.set(sync, { writes, done })
    return { writes, done }
  }

  async #commit (writes: Write[], sync: boolean): Promise<void> {
    if (!this.#isSound) await this.#reopen()
    try {
      await (sync ? commitSynced(this.#level, writes) : commit(this.#datastore, writes))
    } catch (error) {
      if (this.#level.status === 'open') await this.distrust(error)
      throw error
    }
    if (this.#failure === undefined || !this.#isSound) return
    this.#failure = undefined
    await this.onTrouble?.(undefined)
  }

  async #reopen (): Promise<void> {
    this.#reopening ??= this.#cycle().finally(() => { this.#reopening = undefined })
    await this.#reopening
  }

  async #cycle (): Promise<void> {
    if (!this.#isClosed) {
      // While it stays open it can be read, so it is closed only if it is likely to open again.
      if (this.#level.status !== 'open' || !await this.#canOpen()) throw this.#failure
      this.#isClosed = true
      this.#openings++
      await this.#level.close()
    }
    await this.#level.open({ compression: false, createIfMissing: false, errorIfExists: false })
      .catch((error: Error) => { throw new Error(`The datastore cannot be opened again after a failed write: ${messageOf(error.cause ?? error)}`) })
    this.#isClosed = false
    this.#isSound = true
  }

  async #canOpen (): Promise<boolean> {
    // Not an import, which a browser's bundler would follow.
    const { readdir, rm, stat, writeFile } = process.getBuiltinModule('node:fs/promises')
    const trial = `${this.folder}/trial.tmp`
    try {
      const logs = await Promise.all((await readdir(this.folder)).filter(name => name.endsWith('.log')).map(async name => await stat(`${this.folder}/${name}`)))
      // Free space alone would miss a quota, or a disk that is read-only.
      await writeFile(trial, new Uint8Array(logs.reduce((bytes, log) => bytes + Math.ceil(1.25 * log.size), OPENING_BYTES)))
      return true
    } catch {
      return false
    } finally {
      await rm(trial, { force: true }).catch(() => {})
    }
  }

  async #read<T> (read: () => Promise<T>): Promise<T> {
    if (this.#isClosed) await this.#reopen()
    const openings = this.#openings
    try {
      return await read()
    } catch (error) {
      if (openings === this.#openings) throw error
      return await this.#read(read)
    }
  }

  /** Closing ends a scan. One that runs in the order of the keys goes on from where it was. */
  async * #scan<T> (query: Query | KeyQuery, start: () => AnyIterable<T>, keyOf: (item: T) => Key): AsyncGenerator<T> {
    const isResumable = query.orders === undefined && query.offset === undefined && query.limit === undefined
    let last: T | undefined
    for (;;) {
      if (this.#isClosed) await this.#reopen()
      const openings = this.#openings
      let passed = last === undefined ? undefined : keyOf(last).uint8Array()
      try {
        for await (const item of start()) {
          if (passed !== undefined && Buffer.compare(keyOf(item).uint8Array(), passed) <= 0) continue
          passed = undefined
          yield (last = item)
        }
        return
      } catch (error) {
        if (openings === this.#openings || !isResumable) throw error
      }
    }
  }
}

async function commit (datastore: Datastore, writes: Write[]): Promise<void> {
  const batch = datastore.batch()
  for (const { key, value } of writes) {
    if (value === undefined) batch.delete(key)
    else batch.put(key, value)
  }
  await batch.commit()
}

/** A datastore has no call for this, but the LevelDB below it does. */
async function commitSynced (level: Level, writes: Write[]): Promise<void> {
  const operations = writes.map(({ key, value }) => ({ type: value === undefined ? 'del' : 'put', key: key.toString(), value }))
  await level.batch(operations, { sync: true, keyEncoding: 'utf8', valueEncoding: 'view' })
}
