import { byStamp } from '../records/namespaces.ts'
import { latestStamp } from '../records/record.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Locks } from '../util/locks.ts'
import { SignedRecord } from '../wire/messages.ts'
import type { Clock, Store } from '../ports.ts'

const keyOf = (author: string): string => `/authors/${author}`

/** The peer record of each provider that we hold records of, so that answers carry addresses. */
export class Authors {
  private readonly cache = new BoundedMap<string, SignedRecord | undefined>(1024)
  private readonly locks = new Locks<string>()

  constructor (private readonly store: Store, private readonly clock: Clock) {}

  async get (author: string): Promise<SignedRecord | undefined> {
    return this.cache.has(author) ? this.cache.get(author) : await this.locks.run([author], () => this.load(author))
  }

  /** Spares the store a read for an author of whom we hold nothing. */
  expectNone (author: string): void {
    if (!this.cache.has(author)) this.cache.set(author, undefined)
  }

  /** Whether a peer record would be news. Most are not, and need not be verified again. */
  async lacks (record: SignedRecord): Promise<boolean> {
    return this.replaces(record, await this.get(record.author))
  }

  async put (record: SignedRecord): Promise<void> {
    const { author } = record
    await this.locks.run([author], async () => {
      if (!this.replaces(record, await this.load(author))) return
      const value = SignedRecord.encode(record)
      await this.store.write([{ key: keyOf(author), value }])
      // The record itself may be a view into a much larger frame.
      this.cache.set(author, SignedRecord.decode(value))
    })
  }

  async delete (authors: string[]): Promise<void> {
    await this.locks.run(authors, async () => {
      for (const author of authors) this.cache.delete(author)
      await this.store.write(authors.map(author => ({ key: keyOf(author) })))
    })
  }

  /** One that we took while our clock was ahead outranks nothing. */
  private replaces (record: SignedRecord, held: SignedRecord | undefined): boolean {
    return held === undefined || byStamp(record, held) > 0 || held.stamp > latestStamp(this.clock)
  }

  private async load (author: string): Promise<SignedRecord | undefined> {
    if (this.cache.has(author)) return this.cache.get(author)
    const bytes = await this.store.get(keyOf(author))
    let record: SignedRecord | undefined
    try {
      record = bytes === undefined ? undefined : SignedRecord.decode(bytes)
    } catch {
      // Damaged: the author's next write replaces it.
    }
    this.cache.set(author, record)
    return record
  }
}
