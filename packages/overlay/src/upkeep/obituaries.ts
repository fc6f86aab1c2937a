import { BoundedMap } from '../util/bounded-map.ts'
import { MINUTE_MS } from '../util/time.ts'
import type { CloseWatch } from './close-watch.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { FailureDetector } from '../membership/failure-detector.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { NewsCarrier } from '../routing/news-carrier.ts'
import type { News } from '../wire/messages.ts'

/** News of a death, from the dead node's watchers to everyone who links to it. */
export class Obituaries {
  private readonly heardAt = new BoundedMap<string, number>(32)

  constructor (
    private readonly context: Context<'clock' | 'self'>,
    ring: RingView,
    private readonly links: Links,
    private readonly carrier: NewsCarrier,
    private readonly detector: FailureDetector,
    watch: CloseWatch
  ) {
    detector.dead.on(peer => {
      const linkers = watch.linkersOf(peer)
      const heardAt = this.heardAt.get(peer.id)
      const isNews = heardAt === undefined || context.clock.elapsed() - heardAt > MINUTE_MS
      // In a massive failure everyone is probing everything already.
      if (linkers === undefined || !isNews || detector.inMassiveFailure) return
      const recipients = new Set([...ring.neighbourPositions, ...linkers])
      recipients.delete(peer.position)
      carrier.pass('obituary', { id: peer.id, recipients: [...recipients], hops: 0 })
    })
  }

  received (obituary: News): void {
    const peer = this.links.peers.get(obituary.id)
    if (peer !== undefined) {
      if (obituary.recipients.includes(this.context.self.position)) this.heardAt.set(peer.id, this.context.clock.elapsed())
      this.detector.hint(peer)
    }
    this.carrier.pass('obituary', obituary)
  }
}
