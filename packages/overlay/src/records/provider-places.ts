import { fromText, mix } from '../util/bytes.ts'
import type { SignedRecord } from '../wire/messages.ts'

const ROTATING_SHARE = 0.1

const ranks = new WeakMap<SignedRecord, number>()

/** The order in which a key's providers are paged. It differs from key to key, so that no provider is always first. */
export function rankOf (point: number, record: SignedRecord): number {
  let rank = ranks.get(record)
  if (rank === undefined) ranks.set(record, rank = rankOfAuthor(point, record.author))
  return rank
}

export function rankOfAuthor (point: number, author: string): number {
  return 1 + mix(point, fromText(author))
}

export function isFull (records: readonly SignedRecord[], places: number): boolean {
  return records.length >= places && records.filter(record => !record.withdrawn).length >= places
}

/**
 * Who stays when a key has too many providers. The longest-standing keep most
 * places, so a crowd cannot flush them out. The newest get the rest, so a
 * crowd cannot shut a newcomer out. Withdrawals have as many places again.
 */
export function keepPlaces (point: number, records: SignedRecord[], places: number): SignedRecord[] {
  if (records.length <= places) return records
  const rotating = Math.ceil(places * ROTATING_SHARE)
  return [false, true].flatMap(withdrawn => {
    const rivals = records.filter(record => record.withdrawn === withdrawn)
    if (rivals.length <= places) return rivals
    rivals.sort((a, b) => a.since - b.since || rankOf(point, a) - rankOf(point, b))
    return [...rivals.slice(0, places - rotating), ...rivals.slice(-rotating)]
  })
}
