import { HotKeys } from './hot-keys.ts'
import { NewsCarrier } from './news-carrier.ts'
import { Ways } from './paths.ts'
import { Timing } from './patience.ts'
import { Router } from './router.ts'
import { WideLookup } from './wide-lookup.ts'
import type { Context } from '../context.ts'
import type { FindCoverWidely, FindCover } from '../geometry/cover.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'

/** Carries a query to its cover, by one path or by many. */
export interface Routing {
  timing: Timing
  ways: Ways
  router: Router
  wideLookup: WideLookup
  hotKeys: HotKeys
  newsCarrier: NewsCarrier
  findCover: FindCover
  findCoverWidely: FindCoverWidely
}

export function buildRouting (context: Context, below: Linked & Records & Stored & Holder): Routing {
  const { links, ring, table, verifier, disk, member, poller, watchers } = below
  const timing = new Timing(context.clock, ring, table, links.calls.uplink)
  const ways = new Ways(context.self, ring, table)
  const hotKeys = new HotKeys(context, verifier)
  const router = new Router(context, ring, links, table, timing, { disk, member, poller, hotKeys, watchers })
  const wideLookup = new WideLookup(context, timing, ways, links.calls)
  return {
    timing,
    ways,
    router,
    hotKeys,
    wideLookup,
    newsCarrier: new NewsCarrier(context, ring, links.calls, router),
    findCover: (point, through) => router.findCover(point, through),
    findCoverWidely: point => wideLookup.findCoverWidely(point)
  }
}
