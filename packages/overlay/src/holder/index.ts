import { Liveness } from './liveness.ts'
import { Member } from './member.ts'
import { Poller } from './poll.ts'
import { ProviderPages } from './provider-pages.ts'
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
  liveness: Liveness
  poller: Poller
  watchers: Watchers
  repair: Repair
}

export function buildHolder (context: Context, below: Linked & Records & Stored & Neighbourhood): Holder {
  const { links, links: { calls }, clocks, ring, neighbours, disk, holdings, namespaces, verifier } = below
  const repair = new Repair(context, ring, calls, neighbours, holdings, namespaces, verifier)
  const liveness = new Liveness(context, links)
  const member = new Member(context, ring, holdings, namespaces, verifier, repair, clocks, new ProviderPages(context, holdings, liveness))
  holdings.readdressed.on(({ author }) => liveness.readdressed(author))
  // By a wrong clock we may have refused records, or dropped them. While our disk stalled, writes passed us by.
  for (const lapse of [clocks.jumped, disk.resumed]) lapse.on(() => repair.startOver())
  const poller = new Poller(context, ring, calls, member, holdings, verifier, repair)
  return { member, liveness, repair, poller, watchers: new Watchers(context, ring, holdings, liveness) }
}
