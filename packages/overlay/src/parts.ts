import { buildAsker } from './asker/index.ts'
import { dispatch } from './dispatch.ts'
import { buildLinked } from './geometry/index.ts'
import { buildHolder } from './holder/index.ts'
import { linkPolicy } from './link-policy.ts'
import { Reception } from './links/reception.ts'
import { buildMembership, buildNeighbourhood } from './membership/index.ts'
import { Moves } from './membership/moves.ts'
import { buildOwner } from './owner/index.ts'
import { buildPresence } from './presence/index.ts'
import { buildRecords } from './records/index.ts'
import { buildRouting } from './routing/index.ts'
import { buildStore } from './store/index.ts'
import { buildUpkeep } from './upkeep/index.ts'
import type { Asking } from './asker/index.ts'
import type { Context } from './context.ts'
import type { Linked } from './geometry/index.ts'
import type { Holder } from './holder/index.ts'
import type { Membership, Neighbourhood } from './membership/index.ts'
import type { OverlayOptions } from './options.ts'
import type { Owner } from './owner/index.ts'
import type { Presences } from './presence/index.ts'
import type { Records } from './records/index.ts'
import type { Routing } from './routing/index.ts'
import type { Stored } from './store/index.ts'
import type { Upkeep } from './upkeep/index.ts'

type Roles = Linked & Records & Stored & Neighbourhood & Holder & Routing & Presences & Upkeep & Membership & Asking & Owner

export type Parts = Roles & { context: Context, moves: Moves, reception: Reception }

/** Builds a node from the bottom up. Each step is given only what is finished. */
export function buildParts (context: Context, options: OverlayOptions): Parts {
  const records = buildRecords(context, options)
  const linked = buildLinked(context)
  const ground = { ...linked, ...records, ...buildStore(context, { ...linked, ...records }) }
  const near = { ...ground, ...buildNeighbourhood(context, ground) }
  const holding = { ...near, ...buildHolder(context, near) }
  const routing = { ...holding, ...buildRouting(context, holding) }
  const joining = { ...routing, ...buildUpkeep(context, routing), ...buildMembership(context, routing, routing.findCover, routing.findCoverWidely) }
  const seeking = { ...joining, ...buildPresence(context, routing) }
  const asking = { ...seeking, ...buildAsker(context, seeking) }

  // Two things in `membership/` need what is above it.
  const { links, bridges, ring, join, redialler, mode, repair, findCover, peers } = asking
  const moves = new Moves(context, ring, links, mode, findCover, point => peers.coverPositions(point))
  for (const arrival of [join.placed, join.disconnected, redialler.arrived]) arrival.on(() => repair.startOver())

  const roles = { ...asking, ...buildOwner(context, asking), moves }
  roles.notes.providesUnlisted = () => roles.shortLived.size > 0
  return { ...roles, context, reception: new Reception(context, links, bridges, dispatch(context, roles), linkPolicy(context, roles)) }
}
