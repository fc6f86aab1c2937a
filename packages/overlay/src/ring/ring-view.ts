import { Emitter } from '../util/emitter.ts'
import { lowerBound } from '../util/lists.ts'
import { Use } from './peer.ts'
import { RING, distance, wrap } from './point.ts'
import { believedReach, sureReach } from './scale.ts'
import type { Peer } from './peer.ts'
import type { Self } from './self.ts'
import type { Arc } from '../wire/messages.ts'

/**
 * The servers that we have a link to, in ring order, and what follows from
 * them: our segment, our neighbours and the cover of any point nearby.
 *
 * Counting peers means something only where we know them all. That stretch,
 * our sight, shrinks by itself as servers join, and grows only by `extend`.
 * `peers` is sorted by offset from our present position, and `neighbours` are the ones among them that are kept as such.
 */
export class RingView {
  /** Clockwise from our position. */
  readonly peers: Peer[] = []
  /** Their distances from us. Searching these touches far less memory than searching the peers. */
  private offsets: number[] = []
  neighbours: readonly Peer[] = []
  private positions: number[] | undefined = undefined
  /** Of our segment. */
  length = 0
  /** The neighbours or the segment changed. */
  readonly changed = new Emitter()
  private ahead = RING
  private behind = RING
  /** To our r-th successor, when we last saw that many. */
  private stretch = 0
  private replication = 0

  constructor (private readonly self: Self, private readonly setUse: (peer: Peer, use: Use, on: boolean) => void) {}

  get segment (): Arc {
    return { start: this.self.position, length: this.length }
  }

  /** Whether we know every server in the network. */
  get whole (): boolean {
    return this.self.serving && this.ahead + this.behind >= RING
  }

  /** Of the neighbours. Every close probe sums them, and the peers lie scattered in memory. */
  get neighbourPositions (): number[] {
    return (this.positions ??= this.neighbours.map(peer => peer.position))
  }

  get sight (): Arc {
    return { start: wrap(this.self.position - this.behind), length: Math.min(RING, this.ahead + this.behind + 1) }
  }

  /** The server `rank` places after us, counting from 1, or before us if negative. */
  at (rank: number): Peer | undefined {
    return this.peers[rank > 0 ? rank - 1 : this.peers.length + rank]
  }

  covers (point: number): boolean {
    return distance(this.self.position, point) < this.length
  }

  sees (point: number): boolean {
    const offset = distance(this.self.position, point)
    return this.self.serving && (offset <= this.ahead || RING - offset <= this.behind)
  }

  /** The ends of our sight at which we see fewer than `r` servers. */
  shortEnds (): number[] {
    if (this.whole || !this.self.serving) return []
    const { position, scale: { replication } } = this.self
    const ends: number[] = []
    if ((this.at(replication)?.offset ?? RING) > this.ahead) ends.push(wrap(position + this.ahead))
    if (RING - (this.at(-replication)?.offset ?? 0) > this.behind) ends.push(wrap(position - this.behind))
    return ends
  }

  /** The index of the last server at or before a point; -1 if we ourselves are nearer. */
  indexBefore (point: number): number {
    const offset = distance(this.self.position, point)
    return lowerBound(this.offsets, offset + 1) - 1
  }

  /**
   * The servers we know whose segments hold a point, nearest first. With `sure`,
   * only those that hold it even if what we know of them is somewhat stale.
   */
  coverOf (point: number, sure: boolean = false): Peer[] {
    const { peers, offsets, self: { position, scale, serving } } = this
    const offset = distance(position, point)
    const counted = this.sees(point)
    const cover: Peer[] = []
    let i = this.indexBefore(point)
    for (let rank = 0, left = peers.length; left > 0; rank++, left--, i--) {
      if (i < 0) {
        i = peers.length - 1
        if (serving) rank++
      }
      const peer = peers[i]
      const away = distance(offsets[i], offset)
      if (away >= scale.farthestReach && (!counted || rank > scale.replication)) break
      const byRank = counted && peer.isNeighbour && rank < Math.min(peer.scale.replication, scale.replication + (sure ? 0 : 1))
      if (byRank || away < (sure ? sureReach(scale, peer.scale.reach) : believedReach(scale, peer.scale))) cover.push(peer)
    }
    return cover
  }

  /** The members for either end of a stretch. */
  coverOfSpan (point: number, span: number): Peer[] {
    return span === 0 ? this.coverOf(point) : [...new Set([...this.coverOf(point), ...this.coverOf(wrap(point + span))])]
  }

  /** A server's segment, as far as its claim is believed and we can see. */
  segmentOf (peer: Peer): Arc {
    let length = Math.floor(believedReach(this.self.scale, peer.scale))
    if (peer.isNeighbour) {
      const places = this.peers.length + 1
      const steps = Math.min(peer.scale.replication, this.self.scale.replication + 1)
      const end = this.peers[(this.peers.indexOf(peer) + steps) % places]?.position ?? this.self.position
      if (this.whole && steps >= places) length = RING
      else length = Math.max(length, distance(peer.position, this.sees(end) ? end : wrap(this.self.position + this.ahead)))
    }
    return { start: peer.position, length: Math.min(RING, length) }
  }

  /** The network's size if it were everywhere as dense as here, or 0 while we cannot tell. */
  density (): number {
    if (this.whole) return this.peers.length + 1
    const { replication } = this.self.scale
    const [after, before] = [this.at(replication), this.at(-replication)]
    if (after === undefined || before === undefined || !this.self.serving || this.shortEnds().length > 0) return 0
    return Math.min(2 ** 32 - 1, Math.round(2 * replication * RING / (after.offset + RING - before.offset)))
  }

  add (peer: Peer): void {
    peer.offset = distance(this.self.position, peer.position)
    peer.onRing = true
    const at = lowerBound(this.offsets, peer.offset)
    this.peers.splice(at, 0, peer)
    this.offsets.splice(at, 0, peer.offset)
    if (this.isNear(peer.position)) this.update()
  }

  remove (peer: Peer): void {
    peer.onRing = false
    const at = this.peers.indexOf(peer)
    this.peers.splice(at, 1)
    this.offsets.splice(at, 1)
    if (peer.isNeighbour) this.update()
  }

  /** Whether a server at this position could be a neighbour. */
  isNear (position: number): boolean {
    const offset = distance(this.self.position, position)
    const { reach, farthestReach } = this.self.scale
    return this.self.serving && (this.sees(position) || offset < reach || RING - offset < farthestReach)
  }

  /** Takes in an arc in which we now know every server. Returns whether our sight grew. */
  extend (arc: Arc): boolean {
    const { position } = this.self
    const past = (end: number): number => distance(arc.start, end) < arc.length ? arc.length - 1 - distance(arc.start, end) : 0
    const before = (end: number): number => distance(arc.start, end) < arc.length ? distance(arc.start, end) : 0
    const [wasAhead, wasBehind] = [this.ahead, this.behind]
    this.ahead = arc.length === RING ? RING : Math.min(RING, wasAhead + past(wrap(position + wasAhead)))
    this.behind = arc.length === RING ? RING : Math.min(RING, wasBehind + before(wrap(position - wasBehind)))
    this.update()
    return this.ahead > wasAhead || this.behind > wasBehind
  }

  /** Stops assuming that we know the servers near us: on joining, moving or changing mode. */
  reset (): void {
    this.ahead = this.behind = this.stretch = 0
    for (const peer of this.peers) peer.offset = distance(this.self.position, peer.position)
    this.offsets = this.peers.sort((a, b) => a.offset - b.offset).map(peer => peer.offset)
    this.update()
  }

  /** Works out the segment and the neighbours again. */
  update (): void {
    const [wasLength, were] = [this.length, this.neighbours]
    const now = this.self.serving ? this.findNeighbours() : []
    if (!this.self.serving) this.length = 0
    let same = now.length === were.length
    for (let i = 0; same && i < now.length; i++) same = now[i] === were[i]
    // A higher `r` may leave everything as it was, except that our sight is now too short.
    if (same && this.length === wasLength && this.replication === this.self.scale.replication) return
    this.replication = this.self.scale.replication
    this.neighbours = now
    this.positions = undefined
    // Both lists are in ring order, and usually differ by one peer.
    let next = 0
    for (const peer of were) {
      const at = now[next] === peer ? next : now.indexOf(peer)
      if (at < 0) this.setUse(peer, Use.neighbour, false)
      while (next < at) this.setUse(now[next++], Use.neighbour, true)
      next = Math.max(next, at + 1)
    }
    while (next < now.length) this.setUse(now[next++], Use.neighbour, true)
    this.changed.emit()
  }

  private findNeighbours (): Peer[] {
    const { peers, offsets, self: { scale } } = this
    const { replication, reach, farthestReach } = scale
    if (this.whole) this.ahead = this.behind = RING

    let after = 0
    while (after < peers.length && (offsets[after] < reach || (after < replication && offsets[after] <= this.ahead))) after++
    let before = 0
    for (let rank = 0; rank < peers.length; rank++) {
      const at = peers.length - 1 - rank
      const away = RING - offsets[at]
      const byRank = away <= this.behind && (rank < replication || (rank === replication && peers[at].scale.replication > replication))
      if (byRank || (away < farthestReach && away < believedReach(scale, peers[at].scale))) before = rank + 1
      else if (rank >= replication && away >= farthestReach) break
    }

    // Nobody tells us of servers that join beyond our neighbours, so our sight ends with them.
    if (after >= replication && peers[replication - 1].offset <= this.ahead) {
      this.stretch = peers[replication - 1].offset
      this.ahead = Math.min(this.ahead, peers[after - 1].offset)
    }
    if (before >= replication) this.behind = Math.min(this.behind, RING - peers[peers.length - before].offset)

    this.length = this.whole && peers.length < replication ? RING : Math.max(reach, this.stretch)
    return after + before >= peers.length ? [...peers] : peers.slice(0, after).concat(peers.slice(peers.length - before))
  }
}
