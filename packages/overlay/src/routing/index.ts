import { HotKeys } from './hot-keys.ts'
import { MajorityForwarding } from './majority-forwarding.ts'
import { NewsCarrier } from './news-carrier.ts'
import { Planner } from './planner.ts'
import { Router } from './router.ts'
import { WideLookup } from './wide-lookup.ts'
import type { Context } from '../context.ts'
import type { CanvassCover, FindCover } from '../geometry/cover.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'

/** Carries a query to its cover, by one path or by many. */
export interface Routing {
  planner: Planner
  router: Router
  wideLookup: WideLookup
  majority: MajorityForwarding
  hotKeys: HotKeys
  newsCarrier: NewsCarrier
  findCover: FindCover
  canvass: CanvassCover
}

export function buildRouting (context: Context, below: Linked & Records & Stored & Holder): Routing {
  const { links, ring, table, verifier, disk, member, poller, watchers } = below
  const planner = new Planner(context, ring, table, links.calls.uplink)
  const hotKeys = new HotKeys(context, verifier)
  const router = new Router(context, ring, links, table, planner, { disk, member, poller, hotKeys, watchers })
  const wideLookup = new WideLookup(context, planner, links.calls)
  return {
    planner,
    router,
    hotKeys,
    wideLookup,
    newsCarrier: new NewsCarrier(context, ring, links.calls, router),
    majority: new MajorityForwarding(context, ring, table, links.calls, router),
    findCover: (point, through) => router.findCover(point, through),
    canvass: point => wideLookup.canvass(point)
  }
}
