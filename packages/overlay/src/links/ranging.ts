import { NEAR_ENOUGH_MS } from '../ring/peer.ts'
import { Alarm, backoffMs, SECOND_MS } from '../util/time.ts'
import { PLAIN_PROBE } from '../wire/message.ts'
import type { Links } from './links.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'

const PERIOD_MS = 10 * SECOND_MS
const PROBES_PER_PERIOD = 48
const PROBES_PER_LINK = 4
/** Probes sent together would time each other. */
const SPACING_MS = 100

/**
 * Measures links again until two round trips agree. A link is first timed while its ends are busy
 * with handshakes, or not at all if the peer opened it, and may then be quiet for many minutes.
 */
export class Ranging {
  private readonly progress = new WeakMap<Peer, { probes: number, dueAt: number }>()
  private readonly alarm: Alarm

  /** It runs only while `isWorthIt`, which is asked again as links come and go. */
  constructor (private readonly context: Context<'clock' | 'lifetime'>, private readonly links: Links, private readonly isWorthIt: () => boolean) {
    this.alarm = new Alarm(context.clock, () => this.probeDoubtful())
    links.keeper.keptChanged.on(() => this.schedule())
  }

  private schedule (): void {
    if (!this.context.lifetime.ended && this.isWorthIt()) this.alarm.set(PERIOD_MS)
  }

  private probeDoubtful (): void {
    if (this.context.lifetime.ended || !this.isWorthIt()) return
    const now = this.context.clock.elapsed()
    let sent = 0
    for (const peer of this.links.peers.values()) {
      if (!peer.kept || !peer.serving || !peer.responsive) continue
      const { probes, dueAt } = this.progress.get(peer) ?? { probes: 0, dueAt: now + PERIOD_MS }
      // Two samples from one busy spell can agree too.
      if (probes >= (peer.isWellMeasured || peer.nearestMs <= NEAR_ENOUGH_MS ? 1 : PROBES_PER_LINK)) continue
      const isDue = dueAt <= now && sent < PROBES_PER_PERIOD
      this.progress.set(peer, isDue ? { probes: probes + 1, dueAt: now + backoffMs({ firstMs: PERIOD_MS, slowestMs: Infinity }, probes) } : { probes, dueAt })
      if (isDue) this.context.clock.after(SPACING_MS * sent++, () => this.probe(peer))
    }
    this.schedule()
  }

  private probe (peer: Peer): void {
    const { clock } = this.context
    const sentAt = clock.elapsed()
    this.links.calls.start(peer, PLAIN_PROBE, {}, reply => {
      if (reply.type !== 'refusal') peer.calmed(clock.elapsed() - sentAt)
    })
  }
}
