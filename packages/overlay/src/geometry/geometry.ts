import type { Entry } from './entry.ts'
import type { Peer } from '../ring/peer.ts'
import type { Arc, Contact, Query, Walk } from '../wire/messages.ts'

/** An arc that we want links into. */
export interface Target {
  /** How the geometry finds the entry again. */
  key: number
  start: number
  /** A link must cover from `start` to this far past it. */
  span: number
  /** Link to every server that covers any of the arc, not to one that covers all of it. */
  everyone?: boolean
  /** How many links to keep, the nearest found. One if absent. */
  links?: number
  /** Any server of its own is better than one that other entries link to. */
  distinct?: boolean
  /** Servers with their position here save the next hop a step. */
  home?: Arc
}

export interface Hop {
  /** A contact has to be dialled first. */
  to: Peer | Contact
  walk?: Walk
}

export type Entries = ReadonlyMap<number, Entry>

/** Which links to keep, and which next hop to take. Everything else is shared. */
export interface Geometry {
  /** The hops that a lookup should take at most. */
  readonly hops: number
  /** How many servers may keep us in their tables, given the configured limit. */
  inboundLimit(limit: number): number
  targets(): Target[]
  /** Best first, for a query whose cover we have no link to. May repeat itself. */
  nextHops(query: Query, entries: Entries): Iterable<Hop>
}
