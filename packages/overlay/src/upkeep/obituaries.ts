import { Peer } from '../ring/peer.ts'
import { isPoint } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { groupBy } from '../util/lists.ts'
import { MINUTE_MS } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import type { CloseWatch } from './close-watch.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { FailureDetector } from '../membership/failure-detector.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Router } from '../routing/router.ts'
import type { Obituary } from '../wire/messages.ts'

/**
 * News of a death, from the dead node's watchers to everyone who links to it.
 * It travels over open links like a lookup, so a death causes no wave of dials.
 */
export class Obituaries {
  private readonly heardAt = new BoundedMap<string, number>(32)

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly router: Router,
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
      this.pass({ id: peer.id, recipients: [...recipients].slice(0, 1024), hops: 0 })
    })
  }

  received (obituary: Obituary): void {
    const peer = this.links.peers.get(obituary.id)
    if (peer !== undefined) {
      if (obituary.recipients.includes(this.context.self.position)) this.heardAt.set(peer.id, this.context.clock.elapsed())
      this.detector.hint(peer)
    }
    if (this.context.self.serving && obituary.hops <= this.router.expectedHops + 2) this.pass(obituary)
  }

  private pass ({ id, recipients, hops }: Obituary): void {
    const others = recipients.filter(position => isPoint(position) && position !== this.context.self.position)
    for (const [peer, positions] of groupBy(others, position => this.nextHop(position, id))) {
      if (peer !== undefined) this.links.calls.notify(peer, { type: 'obituary', obituary: { id, recipients: positions, hops: hops + 1 } })
    }
  }

  private nextHop (position: number, dead: string): Peer | undefined {
    const { ring } = this
    const linked = ring.peers[ring.indexBefore(position)]
    if (linked?.position === position) return linked.open ? linked : undefined
    if (ring.sees(position)) return undefined
    for (const { to } of this.router.hopsFor(coverQuery(position))) {
      if (to instanceof Peer && to.responsive && to.id !== dead) return to
    }
    return undefined
  }
}
