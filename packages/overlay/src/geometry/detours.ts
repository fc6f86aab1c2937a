import { byNearness } from '../ring/peer.ts'
import { distance, separation } from '../ring/point.ts'
import type { Hop } from './target.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Walk } from '../wire/messages.ts'

/** Neighbours, whose tables may do better than ours (Naor and Wieder, section 4). Those at home with us come first. */
export function sideways (ring: RingView, count: number, walk?: Walk): Hop[] {
  const peers = walk === undefined
    ? ring.neighbours.filter(peer => peer.responsive).sort((a, b) => separation(a.offset, 0) - separation(b.offset, 0))
    : ring.coverOf(walk.waypoint).filter(peer => peer.responsive).sort(byNearness)
  return peers.slice(0, count).map(to => ({ to, walk }))
}

/** The linked servers on either side of a point, if nearer to it than we are. This ends at the cover even with no table. */
export function * towards (ring: RingView, point: number): Iterable<Hop> {
  const { peers, segment: { start } } = ring
  const before = ring.indexBefore(point)
  const isClient = ring.length === 0
  const isNearer = (position: number): boolean => separation(position, point) < separation(start, point) || distance(position, point) < distance(start, point)
  const around = [0, 1, -1, 2, -2, 3]
    .map(step => peers[(before + step + 3 * peers.length) % peers.length])
    .filter(peer => peer?.kept && (isClient || isNearer(peer.position)))
    .sort((a, b) => separation(a.position, point) - separation(b.position, point))
  for (const to of around) yield { to }
}
