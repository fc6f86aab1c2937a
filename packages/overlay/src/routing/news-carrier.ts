import { Peer } from '../ring/peer.ts'
import { isPoint } from '../ring/point.ts'
import { groupBy } from '../util/lists.ts'
import { coverQuery } from '../wire/bodies.ts'
import type { Router } from './router.ts'
import type { Context } from '../context.ts'
import type { Calls } from '../links/calls.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { News } from '../wire/messages.ts'

const MAX_RECIPIENTS = 1024

/** Carries news of a peer to the servers at given positions. It travels over open links like a lookup, so it causes no dial. */
export class NewsCarrier {
  constructor (
    private readonly context: Context<'self'>,
    private readonly ring: RingView,
    private readonly calls: Calls,
    private readonly router: Router
  ) {}

  /** Sends our own news, or another's on. */
  pass (type: 'obituary' | 'presenceNews', { id, recipients, hops }: News): void {
    const { self } = this.context
    if (!self.serving || hops > this.router.expectedHops + 2) return
    const others = recipients.filter(position => isPoint(position) && position !== self.position).slice(0, MAX_RECIPIENTS)
    for (const [peer, positions] of groupBy(others, position => this.nextHop(position, id))) {
      const news = { id, recipients: positions, hops: hops + 1 }
      if (peer !== undefined) this.calls.notify(peer, type === 'obituary' ? { type, obituary: news } : { type, presenceNews: news })
    }
  }

  private nextHop (position: number, subject: string): Peer | undefined {
    const { ring } = this
    const linked = ring.peers[ring.indexBefore(position)]
    if (linked?.position === position) return linked.open ? linked : undefined
    if (ring.sees(position)) return undefined
    for (const { to } of this.router.hopsFor(coverQuery(position))) {
      if (to instanceof Peer && to.responsive && to.id !== subject) return to
    }
    return undefined
  }
}
