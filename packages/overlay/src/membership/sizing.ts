import { chooseBits } from '../geometry/layout.ts'
import { RING, wrap } from '../ring/point.ts'
import { scaleOf } from '../ring/scale.ts'
import { estimateSize, timesApart } from '../ring/size-estimate.ts'
import { median, spread } from '../util/lists.ts'
import { Alarm, Occasion, SECOND_MS } from '../util/time.ts'
import { PLAIN_PROBE } from '../wire/message.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Scale } from '../ring/scale.ts'

const INFORMANTS = 15
const REVIEW_MS = 2 * SECOND_MS
/** Reports are asked for again when our own density has moved this much, or a neighbour's estimate differs this much. */
const DRIFT = 1.3
const ASK_AT_MOST_EVERY_MS = 15 * SECOND_MS

/**
 * Keeps our estimate of the network's size, and the table's layout, in step with the evidence.
 * `self.scale` and `self.layout` change only here, and the ring and the table follow at once.
 */
export class Sizing {
  private readonly alarm: Alarm
  private densityWhenAsked = 0
  private readonly asked: Occasion
  private contradicted = false
  private wasWhole = true

  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly ring: RingView,
    private readonly table: Table,
    private readonly links: Links
  ) {
    this.asked = new Occasion(context.clock)
    this.alarm = new Alarm(context.clock, () => this.review())
    context.self.layout = chooseBits(0, context.self.scale.reach, [])
    // A small network is counted, not estimated, and every node counts in its quorums.
    ring.changed.on(() => this.alarm.set(ring.whole || this.wasWhole ? 0 : REVIEW_MS))
    links.described.on(peer => {
      if (!peer.serving) return
      if (peer.isNeighbour && timesApart(peer.scale.size, context.self.scale.size) > DRIFT) this.contradicted = true
      if (peer.uses !== 0 || !context.self.serving) this.alarm.set(context.self.serving ? REVIEW_MS : 0)
    })
    links.relaid.on(peer => {
      if (peer.entries > 0 && peer.layout !== context.self.layout) this.alarm.set(REVIEW_MS)
    })
  }

  /** A joiner starts from its contact's estimate. */
  adopt (contact: Peer): void {
    this.apply(contact.scale.size + Number(this.context.self.serving), [contact.layout], true)
  }

  /** Many servers have come or gone: ask again. */
  distrust (): void {
    this.contradicted = true
    this.alarm.set(REVIEW_MS)
  }

  review (): void {
    const { ring, context: { self } } = this
    self.density = ring.density() || (self.serving ? self.density : 0)
    const informants = this.informants()
    const layouts = informants.map(peer => peer.layout)
    if (ring.whole) {
      this.apply(self.density, layouts, false)
    } else if (!self.serving) {
      if (ring.peers.length > 0) this.apply(Math.round(median(ring.peers.map(peer => peer.scale.size))), [], false)
    } else if (self.density > 0) {
      const reports = informants.map(peer => peer.density).filter(density => density > 0)
      this.apply(estimateSize(self.scale.size, self.density, reports), layouts, false)
      this.askIfStale(informants)
    }
  }

  /** Our own links nearest to fixed points round the ring, so that nobody gains weight by talking more, or by crowding. */
  private informants (): Peer[] {
    const { ring, table, context: { self } } = this
    const informants = new Set<Peer>()
    for (let i = 0; i < INFORMANTS; i++) {
      let at = ring.indexBefore(wrap(self.position + Math.floor((i + 0.5) * RING / INFORMANTS)))
      while (at >= 0 && (ring.peers[at].uses === 0 || !ring.peers[at].responsive)) at--
      if (at >= 0) informants.add(ring.peers[at])
    }
    if (informants.size >= INFORMANTS / 2 || self.scale.reach >= RING / 8) return [...informants]
    // The table is not filled yet, or reaches only a few stretches. Our neighbours would all repeat our own error.
    const far = table.peers().filter(peer => !peer.isNeighbour && peer.responsive)
    return far.length < table.entries.size / 2 ? [] : spread(far, INFORMANTS)
  }

  private askIfStale (informants: Peer[]): void {
    const { self } = this.context
    if (informants.length === 0) return
    // The first reports come with the greetings.
    if (this.densityWhenAsked === 0) this.densityWhenAsked = self.density
    if (!this.contradicted && timesApart(self.density, this.densityWhenAsked) < DRIFT) return
    const waitMs = this.asked.waitMs(ASK_AT_MOST_EVERY_MS)
    if (waitMs > 0) return this.alarm.set(waitMs)
    this.asked.mark()
    this.densityWhenAsked = self.density
    this.contradicted = false
    for (const peer of informants) this.links.calls.start(peer, PLAIN_PROBE, {}, () => this.alarm.set(REVIEW_MS))
  }

  private apply (size: number, layouts: number[], afresh: boolean): void {
    const { ring, table, context: { self, config } } = this
    const was = self.scale
    const resized = size !== was.size
    if (resized) self.scale = scaleOf(size, config.replication)
    const layout = chooseBits(afresh ? 0 : self.layout, self.scale.reach, layouts)
    const relaid = layout !== self.layout && config.geometry.type === 'jump'
    self.layout = layout
    if (resized) ring.update()
    if (resized || relaid || afresh || ring.whole !== this.wasWhole) table.retarget()
    this.wasWhole = ring.whole
    if ((resized || relaid) && !afresh) this.announce(was, relaid)
  }

  /** Sends a header to those who cannot wait for the next frame to hear of a change. */
  private announce (was: Scale, relaid: boolean): void {
    const { ring, links, context: { self: { scale } } } = this
    // Neighbours must know at once that we cover more, to send us writes. That we cover less, they learn in passing.
    const coversMore = scale.size < was.size || scale.replication > was.replication
    const servers = coversMore || relaid ? ring.peers.filter(peer => peer.open && (peer.isNeighbour ? coversMore : relaid && peer.needsUs)) : []
    // While the network is small, each server more or less changes a client's quorum.
    const clients = scale !== was && ring.whole ? [...links.peers.values()].filter(peer => peer.seat === 'clients') : []
    for (const peer of [...servers, ...clients]) links.calls.sendHeader(peer)
  }
}
