import { byNearness } from '../ring/peer.ts'
import { RING, wrap } from '../ring/point.ts'
import type { Entries, Geometry } from './geometry.ts'
import type { Hop, Target } from './target.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Query } from '../wire/messages.ts'

/** The equal parts of the ring at whose starts a client has a link. */
export const stretchesFor = (replication: number): number => Math.max(1, replication - 1)

/** How far past a client's position each of its links lies. */
export function linkOffsets (replication: number): number[] {
  const stretches = stretchesFor(replication)
  return Array.from({ length: replication }, (_, key) => key % stretches * Math.floor(RING / stretches))
}

/**
 * A client's table: `r` links spread round the ring, any of which can route for it.
 * Two are at its own position, where it is sought by those who want to know whether it is there.
 * They go to different servers even where one covers the whole ring, since they are the paths of its wide lookups.
 */
export class ClientLinks implements Geometry {
  readonly hops: number
  readonly usualHops: number

  constructor (private readonly context: Context<'self'>, private readonly ring: RingView, servers: Geometry) {
    this.hops = servers.hops + 1
    this.usualHops = servers.usualHops + 1
  }

  inboundLimit (limit: number): number {
    return limit
  }

  targets (): Target[] {
    const { position, scale: { replication } } = this.context.self
    return linkOffsets(replication).map((offset, key) => ({ key, start: wrap(position + offset), span: 0, distinct: true }))
  }

  * nextHops (_query: Query, entries: Entries): Iterable<Hop> {
    for (const to of [...this.ring.peers].sort(byNearness)) yield { to }
    for (const entry of entries.values()) yield * entry.hops()
  }
}
