import { byAim, byNearness } from '../ring/peer.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Self } from '../ring/self.ts'
import type { Query } from '../wire/messages.ts'

/** Whether we can answer for every key of the query, or at least nobody is better placed. */
export function isForUs (self: Self, ring: RingView, { point, span }: Query): boolean {
  if (!ring.covers(point)) return false
  return ring.length === RING || distance(self.position, point) + span < ring.length || ring.indexBefore(point) === -1
}

/** The members of the query's cover that we keep a link to: those that hold all its keys first, and then by its aim, or the nearest first. */
export function linkedMembers (self: Self, ring: RingView, { point, span, aim }: Query): Peer[] {
  const members = ring.coverOf(point, true).filter(peer => peer.kept)
  const order = aim === 0 ? byNearness : byAim(point, aim, self.scale.reach)
  if (span === 0) return members.sort(order)
  const atEnd = ring.coverOf(wrap(point + span), true)
  return [...members.filter(peer => atEnd.includes(peer)).sort(order), ...members]
}
