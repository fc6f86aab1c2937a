import { answerFetch, answerList } from './holder/listing.ts'
import { answerNearby } from './membership/nearby.ts'
import { NONCE_BYTES } from './records/attestation.ts'
import { prove } from './records/presence.ts'
import { refusalOf } from './records/query.ts'
import { SECOND_MS, within } from './util/time.ts'
import { newDifferences } from './wire/bodies.ts'
import { YES, answered, isPlainProbe, isRefused, refusal } from './wire/message.ts'
import type { Context } from './context.ts'
import type { Linked } from './geometry/index.ts'
import type { Holder } from './holder/index.ts'
import type { Handlers, Job } from './links/requests.ts'
import type { Membership, Neighbourhood } from './membership/index.ts'
import type { Moves } from './membership/moves.ts'
import type { Owner } from './owner/index.ts'
import type { Presences } from './presence/index.ts'
import type { Peer } from './ring/peer.ts'
import type { Routing } from './routing/index.ts'
import type { Stored } from './store/index.ts'
import type { Upkeep } from './upkeep/index.ts'
import type { Message, QueryResult } from './wire/message.ts'
import type { Challenge, Compare, Differences, Query } from './wire/messages.ts'

type Handling = Linked & Stored & Neighbourhood & Holder & Routing & Presences & Upkeep & Membership & Owner & { moves: Moves }

/** Which part handles which message from a greeted peer. */
export function dispatch (context: Context, parts: Handling): Handlers {
  const { self, clock, config, observer } = context
  const { seeker, attendance, peerRecord } = parts
  const { links, ring, table, holdings, neighbours, repair, router, closeWatch, obituaries, dialBacks, moves, bridges, standing } = parts
  const differing = (differences: Differences): Message => ({ type: 'differences', differences })

  function route (query: Query, job: Job): QueryResult | Promise<QueryResult> {
    const refused = refusalOf(query)
    if (refused !== undefined) {
      observer.refused(refused.refusal.code)
      return refused
    }
    const result = router.received(query, job)
    if (!standing.isApart) return result
    // The asker must not take the few of us for the whole network.
    return Promise.resolve(result).then(reply => reply.type === 'answer' ? answered({ ...reply.answer, unsure: true }) : reply)
  }

  function compare (compare: Compare, from: Peer): Message {
    // A founder fetches from its first joiner too, but has nothing to wait for.
    const isJoining = repair.isFetching(compare.arc?.start ?? 0) && links.addressBook.list('given', 'discovered').length > 0
    return differing({ ...newDifferences(), families: repair.compared(from, compare), unsure: isJoining || standing.isApart })
  }

  async function inherit (job: Job): Promise<Message> {
    job.acknowledge()
    // Our segment may be about to grow over the leaver's.
    await within(clock, SECOND_MS, neighbours.quiet())
    if (self.serving) await repair.inheritFrom(job.from)
    return YES
  }

  async function answerChallenge ({ nonce }: Challenge): Promise<Message> {
    if (nonce.length !== NONCE_BYTES) return refusal('malformed', 'not a nonce')
    return { type: 'proof', proof: await prove(context, nonce, await peerRecord.current()) }
  }

  return {
    request (message, job) {
      const { from } = job
      // Part of our holdings would pass for the whole.
      if (holdings.shelves.isLoading && (message.type === 'compare' || message.type === 'list')) return refusal('busy', 'still reading the datastore')
      switch (message.type) {
        case 'query': return route(message.query, job)
        case 'probe': return isPlainProbe(message.probe) ? YES : differing(closeWatch.answer(from, message.probe))
        case 'nearby': return differing(answerNearby(self, ring, from, message.nearby))
        case 'compare': return compare(message.compare, from)
        case 'list': return answerList(holdings, message.list)
        case 'fetch': return answerFetch(holdings, message.fetch, from.sizes, config.limits)
        case 'leave': return inherit(job)
        case 'dialBack': return dialBacks.asked(message.dialBack, job)
        case 'move': return moves.asked(message.move, job)
        case 'bridge': return bridges.asked(message.bridge, job)
        case 'seek': return seeker.asked(message.seek, job)
        case 'challenge': return answerChallenge(message.challenge)
        // Each is named, so that a new kind of message does not compile until it has a place here.
        case 'yes': case 'working': case 'cancel': case 'refusal': case 'answer': case 'hello':
        case 'differences': case 'listing': case 'fetched': case 'obituary': case 'carried':
        case 'sightings': case 'proof': case 'presenceNews':
          return refusal('unsupported', 'unknown request')
      }
    },

    notice (message, from) {
      if (message.type === 'obituary' && from.onRing) obituaries.received(message.obituary)
      if (message.type === 'presenceNews' && from.onRing) attendance.received(message.presenceNews)
      if (message.type === 'refusal' && isRefused(message, 'inboundLinks', 'clients')) table.turnedAwayBy(from, message.refusal.elsewhere)
    }
  }
}
