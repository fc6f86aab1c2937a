import type { Entry } from './entry.ts'
import type { Hop, Target } from './target.ts'
import type { Query } from '../wire/messages.ts'

export type Entries = ReadonlyMap<number, Entry>

/** Which links to keep, and which next hop to take. Everything else is shared. */
export interface Geometry {
  /** The hops that a lookup should take at most. */
  readonly hops: number
  /** And those that most take. */
  readonly usualHops: number
  /** How many servers may keep us in their tables, given the configured limit. */
  inboundLimit(limit: number): number
  targets(): Target[]
  /** Best first, for a query whose cover we have no link to. May repeat itself. */
  nextHops(query: Query, entries: Entries): Iterable<Hop>
}
