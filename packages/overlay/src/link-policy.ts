import { separation } from './ring/point.ts'
import { vicinity } from './ring/scale.ts'
import { shuffled } from './util/lists.ts'
import type { Context } from './context.ts'
import type { Linked } from './geometry/index.ts'
import type { LinkPolicy } from './links/reception.ts'
import type { Neighbourhood } from './membership/index.ts'
import type { Peer } from './ring/peer.ts'
import type { Contact } from './wire/messages.ts'

const SERVERS_NAMED = 8

/** Whom we let keep a link to us, and whom we name to those who ask or are turned away. */
export function linkPolicy ({ self, random, config }: Context, { ring, table, neighbours }: Linked & Neighbourhood): LinkPolicy {
  const someOf = (peers: readonly Peer[]): Contact[] =>
    shuffled(random, peers.filter(peer => peer.responsive)).slice(0, SERVERS_NAMED).map(peer => peer.contact)
  const awayFromUs = (peer: Peer): number => separation(peer.offset, 0)
  return {
    contactsFor (peer, introduction) {
      if (self.serving) return neighbours.newcomersFor(peer)
      return introduction ? someOf(ring.peers) : []
    },
    inboundLimit: () => table.geometry.inboundLimit(config.limits.inboundLinks),
    // Views differ a little, so it may count us as a neighbour though we do not count it.
    isExempt: peer => peer.onRing && awayFromUs(peer) < Math.min(2 * ring.length, vicinity(self.scale)),
    alternatives: () => someOf([...ring.neighbours].sort((a, b) => awayFromUs(a) - awayFromUs(b)).slice(0, SERVERS_NAMED))
  }
}
