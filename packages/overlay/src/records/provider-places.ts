import { PRINT_RANGE, fromText, mapKey, mix } from '../util/bytes.ts'
import { isVouched } from './record.ts'
import type { SignedRecord } from '../wire/messages.ts'

const ROTATING_SHARE = 0.1

type Ranked = Pick<SignedRecord, 'kind' | 'author' | 'about'>

const ranks = new WeakMap<Ranked, number>()

/** The order in which a key's providers are paged. It differs from key to key, so that no provider is always first. Those that are vouched for come last. */
export function rankOf (point: number, record: Ranked): number {
  let rank = ranks.get(record)
  if (rank === undefined) ranks.set(record, rank = 1 + mix(point, fromText(record.author + (record.about ?? ''))) + (isVouched(record) ? PRINT_RANGE : 0))
  return rank
}

export function isFull (records: readonly SignedRecord[], places: number): boolean {
  return records.length >= places && records.filter(record => !record.withdrawn).length >= places
}

/**
 * Who stays when a key has too many providers. Those that are gone leave first. Of the others,
 * the longest-standing keep most places, so a crowd cannot flush them out. The newest get the
 * rest, so a crowd cannot shut a newcomer out. Withdrawals have as many places again.
 */
export function keepPlaces (point: number, records: SignedRecord[], places: number, gone: readonly SignedRecord[] = []): SignedRecord[] {
  if (records.length <= places) return records
  const rotating = Math.ceil(places * ROTATING_SHARE)
  return [false, true].flatMap(withdrawn => {
    const all = records.filter(record => record.withdrawn === withdrawn)
    const leaving = new Set(gone.slice(0, Math.max(0, all.length - places)).map(({ signature }) => mapKey(signature)))
    const rivals = leaving.size === 0 ? all : all.filter(({ signature }) => !leaving.has(mapKey(signature)))
    if (rivals.length <= places) return rivals
    rivals.sort((a, b) => a.since - b.since || rankOf(point, a) - rankOf(point, b))
    return [...rivals.slice(0, places - rotating), ...rivals.slice(-rotating)]
  })
}
