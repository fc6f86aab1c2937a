import { Peer } from '../ring/peer.ts'
import type { Path } from '../routing/paths.ts'
import type { Query } from '../wire/messages.ts'

// What a plan hands to `Asker.run`. Plans are pure functions from what has been heard to the next step.

/** Copies of a query, and how they are to go. */
export type Send =
  /** By the usual next hops. With `delegates`, another member answers even if we could. */
  { by: 'route', query: Query, delegates?: boolean } |
  /** One copy by each path. Once `enough` have answered, all alike, the rest are not waited for. */
  { by: 'paths', query: Query, paths: Path[], enough?: number } |
  /** Over our own links to members, each of which answers for itself. */
  { by: 'links', query: Query, members: Peer[] } |
  /** Each path is asked who the members of the query's cover are. */
  { by: 'roll-call', query: Query, paths: Path[] }

/** What leaves together. The next step is planned when all of it has been answered, or seems silent. */
export interface Step {
  sends: Send[]
  /** What it takes of our uplink, if it carries a write. */
  bytes?: number
  /** Plan the next step after this long, answered or not. */
  limitMs?: number
}

/** Gives each step in turn, from round 0, and then undefined. */
export type Plan = (round: number) => Step | undefined
