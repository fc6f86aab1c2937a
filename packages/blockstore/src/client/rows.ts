import { pointIn, stretchOf } from '../claims/position.ts'
import { listZone } from '../network/listing.ts'
import { pointAfter } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Page } from '../network/listing.ts'
import type { Peers } from '../network/peers.ts'
import type { Entry, List } from '../wire/messages.ts'
import type { ZoneCalls } from './zone-calls.ts'

/** Lists what the hosts know of blocks and their claims. */
export class Rows {
  constructor (private readonly context: Context<'terms'>, private readonly peers: Peers, private readonly zoneCalls: ZoneCalls) {}

  /** In order, through every zone, or with `within` through one block. A block with many claims may come in several parts. */
  async * scan (query: Omit<List, 'from' | 'raw'>, signal?: AbortSignal): AsyncGenerator<Entry> {
    for (let from: string | undefined = query.within ?? stretchOf('').from; from !== undefined;) {
      const list: List = { ...query, from }
      const listed: Omit<Page, 'lineage'> | undefined = await this.zoneCalls.run(pointIn(from), signal, async zone => {
        const { entries, next } = await listZone(this.peers, zone, this.context.terms.charter.data, list)
        const nextZone = query.within === undefined ? pointAfter(zone.prefix) : undefined
        return { entries, next: next ?? (nextZone && stretchOf(nextZone).from) }
      })
      yield * listed?.entries ?? []
      from = listed?.next
    }
  }
}
