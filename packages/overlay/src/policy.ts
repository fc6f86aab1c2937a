import { separation } from './ring/point.ts'
import { shuffled } from './util/lists.ts'
import type { LinkPolicy } from './links/keeper.ts'
import type { GreetingPolicy } from './links/links.ts'
import type { Parts } from './parts.ts'
import type { Peer } from './ring/peer.ts'
import type { Contact } from './wire/messages.ts'

const SERVERS_NAMED = 8

/** What the links layer needs to know of our place in the network. */
export function linkPolicy (parts: Parts): GreetingPolicy & LinkPolicy {
  const { self, random, config } = parts.context
  const someOf = (peers: readonly Peer[]): Contact[] =>
    shuffled(random, peers.filter(peer => peer.responsive)).slice(0, SERVERS_NAMED).map(peer => peer.contact)
  return {
    introducing: () => parts.mode.introducing(),
    contactsFor: (peer, introduction) => self.serving ? parts.neighbours.newcomersFor(peer) : introduction ? someOf(parts.ring.peers) : [],
    inboundLimit: () => parts.table.geometry.inboundLimit(config.limits.inboundLinks),
    // Views differ a little, so it may count us as a neighbour though we do not count it.
    isExempt: peer => peer.onRing && separation(peer.offset, 0) < Math.min(2 * parts.ring.length, 3 * self.scale.reach),
    alternatives: () => someOf([...parts.ring.neighbours].sort((a, b) => separation(a.offset, 0) - separation(b.offset, 0)).slice(0, SERVERS_NAMED))
  }
}
