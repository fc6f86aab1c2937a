import { RING, distance, separation } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { MINUTE_MS } from '../util/time.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'

const SHUN_MS = 10 * MINUTE_MS

/**
 * Decides which linked peers count as servers on our ring: one position each, and no crowd past the limits.
 * Only a peer that has said itself that it serves is on the ring, and there are no more neighbours than the limit.
 */
export class Roster {
  readonly added = new Emitter<[Peer]>()
  /** A server is about to leave the ring. It is still a neighbour if it was one. */
  readonly removing = new Emitter<[Peer]>()
  readonly removed = new Emitter<[Peer]>()
  private readonly avoided = new BoundedMap<string, number>(1024)

  constructor (private readonly context: Context<'clock' | 'config' | 'observer' | 'self'>, private readonly ring: RingView, links: Links) {
    links.described.on(peer => this.described(peer))
    links.dropped.on(peer => this.remove(peer))
  }

  /** Hearsay about this peer is to be ignored for a while. It can still greet us. */
  avoid (id: string, forMs: number): void {
    this.avoided.set(id, this.context.clock.elapsed() + forMs)
  }

  /** Others may list it until they have checked too. */
  avoidAsDead (peer: Peer): void {
    this.avoid(peer.id, MINUTE_MS / 2)
  }

  avoids (id: string): boolean {
    return (this.avoided.get(id) ?? 0) > this.context.clock.elapsed()
  }

  /** Whether a server that is leaving the ring is one that we relied on, and has gone. A client's table gives up a silent one before the verdict. */
  isLoss (peer: Peer): boolean {
    return (peer.suspect || !peer.serving) && (peer.uses !== 0 || !this.context.self.serving)
  }

  /** Whether a server at this position would get a place among our neighbours. */
  hasRoomAt (position: number): boolean {
    const { ring } = this
    if (ring.neighbours.length < this.context.config.limits.neighbours) return true
    const before = ring.indexBefore(position)
    return this.gap(before, before + 1) > 2 * this.densest().gap
  }

  private described (peer: Peer): void {
    const { ring } = this
    if (peer.onRing && peer.serving && peer.offset === distance(this.context.self.position, peer.position)) {
      if (ring.isNear(peer.position)) ring.update()
      return
    }
    this.remove(peer)
    if (!peer.serving) return
    if (this.crowdsSubnet(peer)) return this.shun(peer, 'serversPerSubnet')
    ring.add(peer)
    while (ring.neighbours.length > this.context.config.limits.neighbours) {
      const { peer: surplus } = this.densest()
      this.remove(surplus)
      this.shun(surplus, 'neighbours')
    }
    if (peer.onRing) this.added.emit(peer)
  }

  private remove (peer: Peer): void {
    if (!peer.onRing) return
    this.removing.emit(peer)
    this.ring.remove(peer)
    this.removed.emit(peer)
  }

  private shun (peer: Peer, limit: string): void {
    this.avoid(peer.id, SHUN_MS)
    this.context.observer.refused(limit)
  }

  private crowdsSubnet (peer: Peer): boolean {
    if (peer.subnet === undefined) return false
    const { self: { scale }, config: { limits } } = this.context
    const near = this.ring.peers.filter(other => other.subnet === peer.subnet && separation(other.position, peer.position) < scale.reach)
    return near.length >= limits.serversPerSubnet
  }

  /** The neighbour whose loss leaves the smallest gap. In a crowd of made-up identities, that is one of them. */
  private densest (): { peer: Peer, gap: number } {
    const { peers } = this.ring
    let densest = { peer: peers[0], gap: Infinity }
    for (const [i, peer] of peers.entries()) {
      const gap = this.gap(i - 1, i + 1)
      if (peer.isNeighbour && gap < densest.gap) densest = { peer, gap }
    }
    return densest
  }

  private gap (from: number, to: number): number {
    const { peers } = this.ring
    return (peers[to]?.offset ?? RING) - (peers[from]?.offset ?? 0)
  }
}
