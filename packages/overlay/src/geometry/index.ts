import { BridgeUpkeep } from '../links/bridge-upkeep.ts'
import { Bridges } from '../links/bridges.ts'
import { Clocks } from '../links/clocks.ts'
import { Links } from '../links/links.ts'
import { Ranging } from '../links/ranging.ts'
import { RingView } from '../ring/ring-view.ts'
import { Table } from './table.ts'
import type { Context } from '../context.ts'

/** The peers that we have links to: on the ring, and in our table. */
export interface Linked {
  links: Links
  bridges: Bridges
  bridgeUpkeep: BridgeUpkeep
  clocks: Clocks
  ring: RingView
  table: Table
  ranging: Ranging
}

export function buildLinked (context: Context): Linked {
  const links = new Links(context)
  const ring = new RingView(context.self, (peer, use, on) => links.keeper.use(peer, use, on))
  const table = new Table(context, ring, links)
  const bridges = new Bridges(context, links)
  // With one digit, every read chooses among links by their round trips. Larger tables sample their entries instead.
  const ranging = new Ranging(context, links, () => table.geometry.hops === 1)
  return { links, ring, table, ranging, bridges, bridgeUpkeep: new BridgeUpkeep(context, links, bridges), clocks: new Clocks(context, links) }
}
