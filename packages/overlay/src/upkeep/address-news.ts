import { withinBytes } from '../holder/member.ts'
import { RENEWAL_MS } from '../records/record.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Alarm, HOUR_MS, SECOND_MS } from '../util/time.ts'
import { newQuery } from '../wire/bodies.ts'
import { Operation, Poll } from '../wire/messages.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings } from '../store/holdings.ts'
import type { SignedRecord } from '../wire/messages.ts'

const MAX_NEWS = 1024
const NEWS_AT_ONCE = 16
/** By then the provider's renewals have taken its addresses to every holder. */
const STALE_MS = RENEWAL_MS + 2 * HOUR_MS
const SOON_MS = 250
const RETRY_MS = 3 * SECOND_MS

/**
 * Tells the two adjacent neighbours of providers whose addresses have changed. Digests do not show that, so a holder
 * that was away would go on giving out the old ones. An adjacent neighbour is told each piece once for each greeting.
 */
export class AddressNews {
  /** By provider, the oldest first. */
  private readonly news = new BoundedMap<string, { record: SignedRecord, number: number, at: number }>(MAX_NEWS)
  private readonly told = new WeakMap<Peer, number>()
  private readonly telling = new Set<Peer>()
  private readonly alarm: Alarm
  private count = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime'>,
    private readonly ring: RingView,
    private readonly links: Links,
    holdings: Holdings
  ) {
    this.alarm = new Alarm(context.clock, () => this.tellAll())
    const soon = (): void => { if (this.news.size > 0) this.alarm.set(SOON_MS) }
    holdings.readdressed.on(record => {
      if (this.news.get(record.author)?.record.stamp === record.stamp) return
      this.news.set(record.author, { record, number: ++this.count, at: context.clock.elapsed() })
      soon()
    })
    links.greeted.on(peer => { if (this.told.delete(peer)) soon() })
    ring.changed.on(soon)
  }

  private tellAll (): void {
    const { ring, context: { clock, lifetime } } = this
    for (const [author, { at }] of this.news) {
      if (clock.elapsed() - at > STALE_MS) this.news.delete(author)
    }
    for (const peer of [ring.at(1), ring.at(-1)]) {
      if (peer?.isNeighbour !== true || this.telling.has(peer)) continue
      this.telling.add(peer)
      lifetime.background(this.tell(peer).finally(() => this.telling.delete(peer)))
    }
  }

  private async tell (peer: Peer): Promise<void> {
    const told = this.told.get(peer) ?? 0
    const untold = [...this.news.values()].filter(({ number }) => number > told).slice(0, NEWS_AT_ONCE)
    const frameBytes = Math.min(peer.sizes.frameBytes, this.context.config.limits.frameBytes)
    const authors = withinBytes(untold.map(({ record }) => record), frameBytes / 2)
    if (untold.length === 0) return
    const query = newQuery(Operation.write, peer.position, { poll: Poll.self, write: { records: [], authors, handOver: true } })
    const reply = await this.links.calls.ask(peer, { type: 'query', query }, { workMs: SECOND_MS })
    if (reply.type === 'answer') this.told.set(peer, untold[Math.max(0, authors.length - 1)].number)
    this.alarm.set(reply.type === 'answer' ? SOON_MS : RETRY_MS)
  }
}
