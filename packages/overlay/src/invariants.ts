import { Peer } from './ring/peer.ts'
import { distance } from './ring/point.ts'
import { assert } from './util/assert.ts'
import { groupBy } from './util/lists.ts'
import type { Parts } from './parts.ts'

/** What must hold of a node's state between any two events. It reads all of that state, so the simulator calls it, and a real node does not. */
export function assertSound ({ context: { self, config: { limits } }, ring, links, table }: Parts): void {
  const peers = [...links.peers.values()]
  const { seats, used } = links.keeper
  const count = (test: (peer: Peer) => boolean): number => peers.filter(test).length

  assert([...links.peers].every(([id, peer]) => peer.id === id && id !== self.id), 'there is one peer for each id')
  assert(used === count(({ uses }) => uses !== 0), 'the keeper counts the links that we use')
  assert(seats.clients === count(({ seat }) => seat === 'clients'), 'the keeper counts our clients')
  assert(seats.inboundLinks === count(({ seat }) => seat === 'inboundLinks'), 'the keeper counts the links that others use')

  assert(ring.peers.every((peer, i) => i === 0 || ring.peers[i - 1].offset <= peer.offset), 'the ring is in order')
  assert(ring.peers.every(peer => peer.offset === distance(self.position, peer.position)), 'offsets are from our present position')
  assert(ring.peers.every(peer => peer.onRing && peer.serving && links.peers.get(peer.id) === peer), 'only linked servers are on the ring')
  assert(ring.peers.length === count(({ onRing }) => onRing), 'a peer knows whether it is on the ring')
  assert(ring.neighbours.every(peer => peer.onRing && peer.isNeighbour), 'neighbours are on the ring, and their links are kept')
  assert(ring.neighbours.length <= limits.neighbours, 'neighbours are within their limit')

  const linked = groupBy([...table.entries.values()].flatMap(entry => entry.links), peer => peer)
  assert(peers.every(peer => peer.entries === (linked.get(peer)?.length ?? 0)), 'a peer counts the entries that link to it')
  assert(peers.every(({ entries, kept }) => entries === 0 || kept), "an entry's links are kept")
  assert(peers.every(({ via, open }) => via === undefined || !open || via.via === undefined), 'the link to the middle of a bridge is direct')
}
