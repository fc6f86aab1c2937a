import { Member } from './member.ts'
import { Poller } from './poll.ts'
import { Repair } from './repair.ts'
import { Watchers } from './watchers.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Neighbourhood } from '../membership/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'

/** Answers for our segment, and repairs it. */
export interface Holder {
  member: Member
  poller: Poller
  watchers: Watchers
  repair: Repair
}

export function buildHolder (context: Context, below: Linked & Records & Stored & Neighbourhood): Holder {
  const { links: { calls }, clocks, ring, neighbours, holdings, namespaces, verifier } = below
  const repair = new Repair(context, ring, calls, neighbours, holdings, namespaces, verifier)
  const member = new Member(context, ring, holdings, namespaces, verifier, repair, clocks)
  // By a wrong clock we may have refused records, or dropped them.
  clocks.jumped.on(() => repair.startOver())
  return { member, repair, poller: new Poller(context, ring, calls, member, holdings, verifier, repair), watchers: new Watchers(context, ring, holdings) }
}
