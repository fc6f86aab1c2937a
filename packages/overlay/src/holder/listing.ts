import { bytesOf, limitBrokenBy } from '../records/record.ts'
import { isArc, split } from '../ring/arc.ts'
import { isPoint } from '../ring/point.ts'
import { refusal } from '../wire/message.ts'
import type { Sizes } from '../config.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Message } from '../wire/message.ts'
import type { Fetch, Fetched, List, SignedRecord } from '../wire/messages.ts'

export const PARTS = 16
export const MAX_LISTED = 256
const MAX_FETCHED_RECORDS = 1024

/** What we hold in an arc: point by point if that is short, else as sums that the asker can look into. */
export function answerList (holdings: Holdings, { family, arc }: List): Message {
  if (!isArc(arc)) return refusal('malformed', 'no arc')
  const index = holdings.shelves.index(family)
  const points = index.list(arc, MAX_LISTED + 1)
  if (points.length > MAX_LISTED) return { type: 'listing', listing: { points: [], prints: [], sums: split(arc, PARTS).map(part => index.sum(part)) } }
  return { type: 'listing', listing: { points, prints: points.map(point => index.print(point)), sums: [] } }
}

/** As many of the shelves asked for as fit in a frame, with their authors' addresses. What the asker would not hold is passed over. */
export async function answerFetch (holdings: Holdings, { family, points, skip }: Fetch, theirs: Sizes, ours: Sizes): Promise<Message> {
  if (!points.every(isPoint)) return refusal('malformed', 'not a point')
  let budgetBytes = Math.min(theirs.frameBytes, ours.frameBytes) / 4
  const isWanted = (record: SignedRecord): boolean => limitBrokenBy(record, theirs) === undefined
  const fetched: Fetched = { records: [], authors: [], done: 0, skip }
  const authors = new Set<string>()
  for (const point of points) {
    for (const record of (await holdings.shelves.read(family, point)).slice(fetched.skip)) {
      if (budgetBytes <= 0 || fetched.records.length === MAX_FETCHED_RECORDS) return { type: 'fetched', fetched }
      fetched.skip++
      if (!isWanted(record)) continue
      for (const author of authors.has(record.author) ? [] : (await holdings.authorsOf([record])).filter(isWanted)) {
        authors.add(author.author)
        fetched.authors.push(author)
        budgetBytes -= bytesOf(author)
      }
      fetched.records.push(record)
      budgetBytes -= bytesOf(record)
    }
    fetched.done++
    fetched.skip = 0
  }
  return { type: 'fetched', fetched }
}
