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
const OTHERS_NAMED = 4
const ROOM_FOR_RANDOM_PICKS = 1.5

/** Whom we let keep a link to us, and whom we name to those who ask or are turned away. */
export function linkPolicy (
  { self, random, config }: Context<'config' | 'random' | 'self'>,
  { ring, table, neighbours }: Linked & Neighbourhood
): LinkPolicy {
  const someOf = (peers: readonly Peer[]): Contact[] =>
    shuffled(random, peers.filter(peer => peer.responsive)).slice(0, SERVERS_NAMED).map(peer => peer.contact)
  const awayFromUs = (peer: Peer): number => separation(peer.offset, 0)
  return {
    referralsFor (peer, introduction) {
      const others = introduction ? shuffled(random, ring.peers.filter(other => other !== peer && other.isDirect)) : []
      // If they have all fallen silent, the fault is probably ours.
      const some = others.sort((a, b) => Number(a.suspect) - Number(b.suspect)).slice(0, SERVERS_NAMED).map(({ contact }) => contact)
      return self.serving ? { contacts: neighbours.newcomersFor(peer), others: some.slice(0, OTHERS_NAMED) } : { contacts: some, others: [] }
    },
    inboundLimit (isGreeting) {
      const { inboundLinks } = config.limits
      // One that needs us from its first frame has picked us at random, not for being near. Turning it away only wastes its dial.
      return Math.min(inboundLinks, table.geometry.inboundLimit(inboundLinks) * (isGreeting ? ROOM_FOR_RANDOM_PICKS : 1))
    },
    // Views differ a little, so it may count us as a neighbour though we do not count it.
    isExempt: peer => peer.onRing && awayFromUs(peer) < Math.min(2 * ring.length, vicinity(self.scale)),
    alternatives: () => someOf([...ring.neighbours].sort((a, b) => awayFromUs(a) - awayFromUs(b)).slice(0, SERVERS_NAMED))
  }
}
