import { AddressNews } from './address-news.ts'
import { CloseWatch } from './close-watch.ts'
import { Obituaries } from './obituaries.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Neighbourhood } from '../membership/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'

/** Watches our neighbours, and spreads the news of a death or of new addresses. */
export interface Upkeep {
  closeWatch: CloseWatch
  obituaries: Obituaries
  addressNews: AddressNews
}

export function buildUpkeep (context: Context, below: Linked & Stored & Neighbourhood & Holder & Routing): Upkeep {
  const { links, ring, holdings, neighbours, detector, repair, newsCarrier } = below
  const closeWatch = new CloseWatch(context, ring, links, detector, neighbours, repair)
  const obituaries = new Obituaries(context, ring, links, newsCarrier, detector, closeWatch)
  return { closeWatch, obituaries, addressNews: new AddressNews(context, ring, links, holdings) }
}
