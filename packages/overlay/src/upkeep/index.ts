import { CloseWatch } from './close-watch.ts'
import { Obituaries } from './obituaries.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Neighbourhood } from '../membership/index.ts'
import type { Routing } from '../routing/index.ts'

/** Watches our neighbours, and spreads the news of a death. */
export interface Upkeep {
  closeWatch: CloseWatch
  obituaries: Obituaries
}

export function buildUpkeep (context: Context, { links, ring, neighbours, detector, repair, router }: Linked & Neighbourhood & Holder & Routing): Upkeep {
  const closeWatch = new CloseWatch(context, ring, links, detector, neighbours, repair)
  return { closeWatch, obituaries: new Obituaries(context, ring, links, router, detector, closeWatch) }
}
