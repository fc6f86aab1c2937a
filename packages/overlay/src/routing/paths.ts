import { isMajority } from '../records/quorum.ts'
import { AIMS, byNearness } from '../ring/peer.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { groupBy, interleaved } from '../util/lists.ts'
import { isForUs } from './covering.ts'
import type { Table } from '../geometry/table.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Self } from '../ring/self.ts'
import type { Query } from '../wire/messages.ts'

/** The share of the servers that may lie. */
const LIARS = 0.2
/** The chance, by that share, of a liar on every path of a call. Paths meet now and then, so the true chance is higher. */
const DOUBT = 1e-4
/** Steps of this size fill an interval evenly, however many are taken. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2

export interface Path {
  first: Peer
  aim: number
  /** The first hop is itself in the cover. */
  isMember: boolean
}

/** The ways to a cover. */
export interface Paths {
  /** Enough that one of them is free of liars. */
  usual: Path[]
  /** The other members that we are linked to. */
  members: Path[]
  /** Whichever other first hops we have. */
  spare: Path[]
  /** We are a member and see the whole cover, so no path can tell us more of it. */
  knowsCover: boolean
  /** The members that we have picked ourselves are most of the cover, so no path's word can outweigh theirs. */
  isLinkedToMost: boolean
}

export const toMember = (first: Peer): Path => ({ first, aim: 0, isMember: true })

/** The chance of a liar among so many nodes. */
export const chanceOfLiar = (nodes: number): number => 1 - (1 - LIARS) ** nodes

/** How many paths of so many nodes it takes, beside links of our own to so many members. */
export function pathsNeeded (nodes: number, members: number): number {
  const left = Math.log(DOUBT) - members * Math.log(LIARS)
  return Math.max(0, Math.ceil(left / Math.log(chanceOfLiar(nodes))))
}

/** So many members, asked over our own links, need no other path. */
export const MEMBERS_NEEDED = pathsNeeded(1, 0)

/** Finds the ways to a cover among the links that we have now. */
export class Ways {
  constructor (private readonly self: Self, private readonly ring: RingView, private readonly table: Table) {}

  /** How many other nodes a path to a far cover passes through. */
  get nodesOnPath (): number {
    return this.table.geometry.usualHops + Number(this.self.serving)
  }

  to (query: Query): Paths {
    const { self, ring } = this
    const { point } = query
    const { replication } = self.scale
    const away = ({ position }: Peer): number => distance(position, point)
    const cover = ring.coverOf(point).filter(peer => peer.kept && peer.open)
    const firstHand = ring.coverOf(point, true).filter(peer => peer.isFirstHand)
    const trusted = stratified(firstHand, MEMBERS_NEEDED, away).slice(0, MEMBERS_NEEDED)
    const members = stratified(cover.filter(peer => !trusted.includes(peer)), replication, away).slice(0, 2 * replication)
    const knowsCover = isForUs(self, ring, query) && ring.shortEnds().length === 0
    const needed = pathsNeeded(this.nodesOnPath, trusted.length)
    // Found only when asked for, as a node that is linked to enough members seldom needs any.
    let outside: Path[] | undefined = knowsCover ? [] : undefined
    const allOutside = (): Path[] => (outside ??= this.outside(cover, point, needed))
    const onward = needed === 0 ? [] : allOutside().slice(0, needed)
    // Where there are too few others, a member that picked us is better than nobody.
    const fillers = Math.min(MEMBERS_NEEDED - trusted.length, needed - onward.length)
    const chosen = cover.filter(peer => peer.isChosen && peer.responsive)
    return {
      usual: [...[...trusted, ...members.slice(0, fillers)].map(toMember), ...onward],
      members: members.slice(fillers).map(toMember),
      get spare () { return allOutside().slice(needed) },
      knowsCover,
      isLinkedToMost: isMajority(chosen.length + Number(ring.covers(point)), self.scale)
    }
  }

  /** Paths that start outside the cover, each aimed at another part of it. Neighbours come first: their tables differ, so their paths share few nodes. */
  private outside (cover: Peer[], point: number, needed: number): Path[] {
    const { self, ring, table } = this
    const neighbours = stratified(ring.neighbours, needed, ({ offset }) => wrap(offset + RING / 2))
    return [...new Set([...neighbours, ...table.peers(), ...ring.peers])]
      .filter(peer => peer.open && !cover.includes(peer))
      .sort((a, b) => Number(a.suspect) - Number(b.suspect))
      .slice(0, 6 * self.scale.replication)
      .map((first, i) => ({ first, aim: 1 + Math.floor(AIMS * ((point % AIMS / AIMS + i * GOLDEN_RATIO) % 1)), isMember: false }))
  }
}

/** The nearest peer from each of so many equal stretches, then the next nearest. A crowd in one place thus gets no more turns than a lone server. */
function stratified (peers: readonly Peer[], stretches: number, offsetOf: (peer: Peer) => number): Peer[] {
  const places = peers.map(offsetOf)
  const [least, most] = [Math.min(...places), Math.max(...places)]
  const stretchOf = (peer: Peer): number => Math.floor(stretches * (offsetOf(peer) - least) / (most - least + 1))
  return interleaved([...groupBy([...peers].sort(byNearness), stretchOf).values()])
}
