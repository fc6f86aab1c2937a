import { contains } from '../ring/arc.ts'
import { distance, separation } from '../ring/point.ts'
import { vicinity } from '../ring/scale.ts'
import { PRINT_RANGE } from '../util/bytes.ts'
import { newDifferences } from '../wire/bodies.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Self } from '../ring/self.ts'
import type { Arc, Differences, Nearby } from '../wire/messages.ts'

const MAX_CONTACTS = 200
/** However far they are, so that a node that has lost a whole side can close in on it. */
const NEAREST_EACH_SIDE = 3

/** Tells a server which of the servers around it we know and it does not, and the reverse. */
export function answerNearby (self: Self, ring: RingView, asker: Peer, nearby: Nearby): Differences {
  const { peers } = ring
  const known = new Set(nearby.known)
  const at = peers.indexOf(asker)
  const differences = newDifferences()
  if (at < 0) return differences

  const named = new Set<Peer>()
  for (let step = 1; step < peers.length && named.size < MAX_CONTACTS; step++) {
    const pair = [peers[(at + step) % peers.length], peers[(at - step + peers.length) % peers.length]]
    const near = pair.filter(peer => step <= NEAREST_EACH_SIDE || peer.isNeighbour || separation(peer.position, asker.position) < vicinity(self.scale))
    for (const peer of near) {
      if (peer.responsive && !known.has(peer.position)) named.add(peer)
    }
  }
  differences.contacts = [...named].map(peer => peer.contact)

  if (self.serving) {
    for (const peer of peers) known.delete(peer.position)
    known.delete(self.position)
    differences.unknown = [...known].filter(position => ring.sees(position))
    differences.sight = ring.sight
  }
  return differences
}

/**
 * A stretch around us that an adjacent neighbour sees too, even if its `r` is one lower.
 * On its side that reaches our `r`-th neighbour, whose unnoticed death would leave our segment short.
 */
export function sharedView (self: Self, ring: RingView, peer: Peer): Arc {
  const { replication } = self.scale
  const [before, after] = peer === ring.at(1) ? [replication - 2, replication] : [replication, replication - 2]
  const [first, last] = [ring.at(-before), ring.at(after)]
  if (ring.whole || replication < 3 || before + after > ring.peers.length || first?.isNeighbour !== true || last?.isNeighbour !== true) return ring.sight
  return { start: first.position, length: distance(first.position, last.position) + 1 }
}

/** A digest of the servers that we know in an arc, ourselves included. */
export function viewSum (self: Self, ring: RingView, arc: Arc): number {
  let sum = contains(arc, self.position) ? self.position % PRINT_RANGE : 0
  for (const position of ring.neighbourPositions) {
    if (!contains(arc, position)) continue
    sum += position - Math.floor(position / PRINT_RANGE) * PRINT_RANGE
    if (sum >= PRINT_RANGE) sum -= PRINT_RANGE
  }
  return sum
}
