import { ClientLinks } from './client-links.ts'
import { DistanceHalving } from './distance-halving.ts'
import { JumpTable } from './jump-table.ts'
import type { Geometry } from './geometry.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'

/** The geometry for our present position, estimate, layout and mode. */
export function chooseGeometry (context: Context<'config' | 'random' | 'self'>, ring: RingView): Geometry {
  const { geometry } = context.config
  const servers = geometry.type === 'jump' ? new JumpTable(context, ring) : new DistanceHalving(context, ring, geometry)
  return context.self.serving ? servers : new ClientLinks(context, ring, servers)
}
