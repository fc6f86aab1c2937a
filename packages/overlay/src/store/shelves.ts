import { StorageError, messageOf } from '../errors.ts'
import { isPoint } from '../ring/point.ts'
import { deferred } from '../util/deferred.ts'
import { Locks } from '../util/locks.ts'
import { SECOND_MS, sleep } from '../util/time.ts'
import { PointIndex } from './point-index.ts'
import { NO_ROWS, decodeRow, isFirstRow, joinRows, layOut, rowKey } from './rows.ts'
import type { Laid, Row, RowFormat } from './rows.ts'
import type { Context } from '../context.ts'
import type { Change } from '../ports.ts'

const EMPTY = new PointIndex()
const CACHED_BYTES = 4 * 1024 * 1024
const CACHED_SHELVES = 1024
/** How long a start waits for the index. The rest is read while the node runs. */
export const LOAD_WAIT_MS = 200
const LOAD_AGAIN_MS = 10 * SECOND_MS

export interface ShelfFormat<Item> extends RowFormat<Item> {
  /** Where in the store. */
  prefix: string
  /** About what an item takes. */
  bytesOf(item: Item): number
  /** Not 0, for a shelf that is not empty. */
  print(point: number, items: Item[]): number
  mark(items: Item[]): number
  /** Told once of each shelf that was in the store at the start, before any change to it. */
  found(items: Item[]): void
}

/**
 * Items in the store, on a shelf for each family and point. Only a small index
 * stays in memory, and only point reads go to the store, as many datastores
 * answer a prefix query by reading everything.
 * The index shows a shelf only as the store has taken it, and changes to one point take turns.
 * Until it is `loaded` the index lacks shelves, but none at a point that has been recalled, read or updated.
 */
export class Shelves<Item> {
  private readonly indexes = new Map<string, PointIndex>()
  private readonly locks = new Locks<number>()
  private readonly cache = new Map<string, { laid: Laid<Item>, print: number, bytes: number }>()
  private cachedBytes = 0
  /** While loading: the shelves that are being changed or have been emptied, of which the scan may bring an old copy. */
  private touched: Set<string> | undefined = undefined
  private readonly whole = deferred<void>()

  constructor (private readonly context: Context<'clock' | 'lifetime' | 'observer' | 'store'>, private readonly format: ShelfFormat<Item>) {}

  get isLoading (): boolean {
    return this.touched !== undefined
  }

  /** Undefined once the index is whole. */
  get loaded (): Promise<void> | undefined {
    return this.isLoading ? this.whole.promise : undefined
  }

  /** Rejects only while the start is still waiting. */
  async load (): Promise<void> {
    const { clock, lifetime, observer } = this.context
    const startedAt = clock.elapsed()
    this.touched = new Set()
    while (!lifetime.ended && this.isLoading) {
      await this.scan().catch(async (error: unknown) => {
        if (clock.elapsed() - startedAt < LOAD_WAIT_MS) throw error
        if (!lifetime.ended) observer.warn(`cannot read ${this.format.prefix} in the datastore, and will try again: ${messageOf(error)}`)
        await sleep(clock, LOAD_AGAIN_MS)
      })
    }
    await this.whole.promise
  }

  /** Makes the index right about one point, without waiting for the rest. */
  async recall (family: string, point: number): Promise<void> {
    if (!this.isLoading || this.index(family).print(point) !== 0) return
    const key = this.keyOf(family, point)
    const { items } = await this.readRows(key)
    if (items.length > 0 && this.touched?.has(key) !== true) this.enter(family, point, items)
  }

  families (): string[] {
    return [...this.indexes.keys()]
  }

  index (family: string): PointIndex {
    return this.indexes.get(family) ?? EMPTY
  }

  /** The result is shared: do not change it. `often` keeps it decoded for the next read. */
  async read (family: string, point: number, often: boolean = false): Promise<Item[]> {
    if (this.isLoading) await this.recall(family, point)
    const print = this.index(family).print(point)
    if (print === 0) return []
    const key = this.keyOf(family, point)
    const cached = this.cache.get(key)
    if (cached?.print === print) return cached.laid.items
    const first = await this.readRow(key)
    // A change moves items between rows, so several are read only while none is under way.
    const laid = (first?.moreRows ?? 0) === 0 ? joinRows(this.format, [first]) : await this.locks.run([point], () => this.laidAt(family, point))
    if (often) this.remember(key, point, laid)
    return laid.items
  }

  /**
   * Replaces the shelves at these distinct points in one write. `change` returns
   * the same array to leave one alone. Updates of a point happen in the order asked.
   */
  async update (family: string, points: number[], change: (items: Item[], point: number) => Item[] | Promise<Item[]>): Promise<void> {
    await this.locks.run(points, async () => {
      if (this.isLoading) await Promise.all(points.map(point => this.recall(family, point)))
      const held = points.filter(point => this.index(family).print(point) !== 0)
      const before = new Map(await Promise.all(held.map(async point => [point, await this.laidAt(family, point)] as const)))
      const after = new Map<string, { point: number, laid: Laid<Item> }>()
      const changes: Change[] = []
      for (const point of points) {
        const old = before.get(point) ?? NO_ROWS
        const result = change(old.items, point)
        const items = Array.isArray(result) ? result : await result
        // A damaged shelf reads as empty, and must leave the index too.
        if (items === old.items && (items.length > 0 || !before.has(point))) continue
        const key = this.keyOf(family, point)
        const { laid, changes: rows } = layOut(this.format, key, old, items)
        after.set(key, { point, laid })
        for (const row of rows) changes.push(row)
      }
      if (changes.length === 0) return
      for (const key of after.keys()) this.touched?.add(key)
      try {
        await this.context.store.write(changes)
      } catch (error) {
        // Some of the rows may have been written.
        for (const key of after.keys()) this.forget(key)
        throw new StorageError(`Cannot write to the datastore: ${messageOf(error)}`, { cause: error })
      }
      for (const [key, { point, laid }] of after) {
        // Or the next change would read every row again.
        if (laid.rows > 1) this.remember(key, point, laid)
        else this.forget(key)
        this.setIndex(family, point, laid.items)
        if (laid.rows > 0) this.touched?.delete(key)
      }
    })
  }

  private async scan (): Promise<void> {
    const { format, context: { store, observer, lifetime } } = this
    let damaged = 0
    for await (const { key, value } of store.scan(`${format.prefix}/`)) {
      if (lifetime.ended) return
      if (!isFirstRow(key)) continue
      const shelf = this.found(key, value)
      if (shelf === undefined) damaged++
      else if (shelf.first.moreRows > 0) await this.recall(shelf.family, shelf.point)
      else if (this.touched?.has(key) !== true) this.enter(shelf.family, shelf.point, shelf.first.items)
    }
    if (damaged > 0) observer.warn(`skipped ${damaged} damaged entries under ${format.prefix} in the datastore`)
    this.touched = undefined
    this.whole.resolve()
  }

  /** Unless the index knows better already. */
  private enter (family: string, point: number, items: Item[]): void {
    if (!this.isLoading || this.index(family).print(point) !== 0) return
    this.setIndex(family, point, items)
    this.format.found(items)
  }

  /** Undefined if the entry is damaged. */
  private found (key: string, value: Uint8Array): { family: string, point: number, first: Row<Item> } | undefined {
    try {
      const [family, hex] = key.slice(this.format.prefix.length + 1).split('/')
      const point = parseInt(hex, 16)
      return isPoint(point) ? { family: decodeURIComponent(family), point, first: decodeRow(this.format, value) } : undefined
    } catch {
      return undefined
    }
  }

  private async laidAt (family: string, point: number): Promise<Laid<Item>> {
    const key = this.keyOf(family, point)
    const cached = this.cache.get(key)
    return cached?.print === this.index(family).print(point) ? cached.laid : await this.readRows(key)
  }

  private async readRows (key: string): Promise<Laid<Item>> {
    const first = await this.readRow(key)
    const rest = await Promise.all(Array.from({ length: first?.moreRows ?? 0 }, (_, i) => this.readRow(rowKey(key, i + 1))))
    return joinRows(this.format, [first, ...rest])
  }

  /** Undefined if it is missing or damaged. */
  private async readRow (key: string): Promise<Row<Item> | undefined> {
    const bytes = await this.context.store.get(key)
    try {
      return bytes === undefined ? undefined : decodeRow(this.format, bytes)
    } catch (error) {
      this.context.observer.warn(`the datastore entry ${key} is damaged: ${messageOf(error)}`)
      return undefined
    }
  }

  private remember (key: string, point: number, laid: Laid<Item>): void {
    const bytes = laid.items.reduce((sum, item) => sum + this.format.bytesOf(item), 0)
    this.forget(key)
    if (this.cachedBytes + bytes > CACHED_BYTES || this.cache.size >= CACHED_SHELVES) {
      this.cache.clear()
      this.cachedBytes = 0
    }
    this.cache.set(key, { laid, print: this.format.print(point, laid.items), bytes })
    this.cachedBytes += bytes
  }

  private forget (key: string): void {
    this.cachedBytes -= this.cache.get(key)?.bytes ?? 0
    this.cache.delete(key)
  }

  private setIndex (family: string, point: number, items: Item[]): void {
    let index = this.indexes.get(family)
    if (index === undefined) this.indexes.set(family, index = new PointIndex())
    if (items.length === 0) index.set(point, 0, 0)
    else index.set(point, this.format.print(point, items), this.format.mark(items))
  }

  private keyOf (family: string, point: number): string {
    const [high, low] = [Math.floor(point / 2 ** 28), point % 2 ** 28]
    return `${this.format.prefix}/${encodeURIComponent(family)}/${high.toString(16).padStart(6, '0')}${low.toString(16).padStart(7, '0')}`
  }
}
