// How a shelf lies in the store: a row for each item, so that one more costs the same however many there are.
import type { Change } from '../ports.ts'

/** Above what any limit lets a point hold. */
const MAX_ROWS = 2 ** 19

export interface Row<Item> {
  /** One. A store of format 1 has the whole shelf in its first row. */
  items: Item[]
  /** In the first row: how many follow. Only point reads are cheap in every datastore, so rows are counted and not listed. */
  moreRows: number
}

export interface RowFormat<Item> {
  encode(row: Row<Item>): Uint8Array
  decode(bytes: Uint8Array): Row<Item>
  /** Equal for two copies of an item. */
  identify(item: Item): string
}

/** A shelf as the store has it. */
export interface Laid<Item> {
  items: Item[]
  rows: number
  /** Whether each item is alone in the row of its index. */
  isTidy: boolean
}

export const NO_ROWS: Laid<never> = { items: [], rows: 0, isTidy: true }

export const rowKey = (key: string, index: number): string => index === 0 ? key : `${key}-${index}`

export const isFirstRow = (key: string): boolean => !/-\d+$/.test(key)

/** Throws if the row is damaged. */
export function decodeRow<Item> (format: RowFormat<Item>, bytes: Uint8Array): Row<Item> {
  const row = format.decode(bytes)
  if (row.items.length === 0 || row.moreRows > MAX_ROWS) throw new Error('it is not a row of a shelf')
  return row
}

/** A damaged row is undefined. A datastore whose batches are not atomic may also leave an item in two rows. */
export function joinRows<Item> (format: RowFormat<Item>, rows: Array<Row<Item> | undefined>): Laid<Item> {
  const all = rows.flatMap(row => row?.items ?? [])
  const items = rows.length === 1 ? all : [...new Map(all.map(item => [format.identify(item), item])).values()]
  return { items, rows: rows.length, isTidy: items.length === rows.length && rows.every(row => row?.items.length === 1) }
}

/** Lays items out so that as many as possible stay in their rows. New rows are written before the first, which counts them. */
export function layOut<Item> (format: RowFormat<Item>, key: string, before: Laid<Item>, wanted: Item[]): { laid: Laid<Item>, changes: Change[] } {
  const present = new Set(wanted)
  const staying = before.isTidy ? before.items.slice(0, wanted.length).map(item => present.delete(item) ? item : undefined) : []
  const moving = [...present].reverse()
  const items = wanted.map((_, index) => staying[index] ?? moving.pop() as Item)
  const changes: Change[] = []
  for (let index = items.length - 1; index >= 0; index--) {
    if (staying[index] !== undefined && (index > 0 || items.length === before.rows)) continue
    const value = format.encode({ items: [items[index]], moreRows: index === 0 ? items.length - 1 : 0 })
    changes.push({ key: rowKey(key, index), value })
    // A shelf of several is kept in memory, and the item may be a view into a much larger frame.
    if (items.length > 1) items[index] = format.decode(value).items[0]
  }
  for (let index = items.length; index < before.rows; index++) changes.push({ key: rowKey(key, index) })
  return { laid: { items, rows: items.length, isTidy: true }, changes }
}
