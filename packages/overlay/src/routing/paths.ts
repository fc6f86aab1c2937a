import { AIMS, byNearness } from '../ring/peer.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { groupBy, interleaved } from '../util/lists.ts'
import type { Table } from '../geometry/table.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Self } from '../ring/self.ts'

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

export interface Paths {
  /** Enough that one of them is free of liars. */
  usual: Path[]
  /** The other members that we are linked to. */
  members: Path[]
  /** Whichever other first hops we have. */
  spare: Path[]
}

/** How many paths of so many nodes it takes, beside links of our own to so many members. */
export function pathsNeeded (nodes: number, members: number): number {
  const left = Math.log(DOUBT) - members * Math.log(LIARS)
  return Math.max(0, Math.ceil(left / Math.log(1 - (1 - LIARS) ** nodes)))
}

/** So many members, asked over our own links, need no other path. */
export const MEMBERS_NEEDED = pathsNeeded(1, 0)

/** The members whose word we have at first hand. */
export function chosenMembers (ring: RingView, point: number): Peer[] {
  return ring.coverOf(point).filter(peer => peer.isChosen && peer.responsive)
}

/** With `knowsCover`, we are linked to every member, and other first hops could lead to nobody else. */
export function pathsTo (point: number, self: Self, ring: RingView, table: Table, knowsCover: boolean): Paths {
  const { replication } = self.scale
  const cover = ring.coverOf(point).filter(peer => peer.kept && peer.open)
  const sure = ring.coverOf(point, true).filter(peer => peer.isChosen && peer.responsive && peer.isDirect)
  const away = ({ position }: Peer): number => distance(position, point)
  const trusted = stratified(sure, MEMBERS_NEEDED, away).slice(0, MEMBERS_NEEDED)
  const members = stratified(cover.filter(peer => !trusted.includes(peer)), replication, away).slice(0, 2 * replication)

  // Neighbours' tables differ from ours and from each other's, so their paths share few nodes.
  const count = pathsNeeded(table.geometry.usualHops + Number(self.serving), trusted.length)
  const neighbours = stratified(ring.neighbours, count, ({ offset }) => wrap(offset + RING / 2))
  const linked = knowsCover ? [] : [...new Set([...neighbours, ...table.peers(), ...ring.peers])]
  const others = linked.filter(peer => peer.open && !cover.includes(peer)).sort((a, b) => Number(a.suspect) - Number(b.suspect)).slice(0, 6 * replication)

  const toMember = (first: Peer): Path => ({ first, aim: 0, isMember: true })
  const onward = others.map((first, i) => ({ first, aim: 1 + Math.floor(AIMS * ((point % AIMS / AIMS + i * GOLDEN_RATIO) % 1)), isMember: false }))
  // Where there are too few others, a member that picked us is better than nobody.
  const fillers = Math.min(MEMBERS_NEEDED - trusted.length, Math.max(0, count - onward.length))
  return {
    usual: [...[...trusted, ...members.slice(0, fillers)].map(toMember), ...onward.slice(0, count)],
    members: members.slice(fillers).map(toMember),
    spare: onward.slice(count)
  }
}

/** The nearest peer from each of so many equal stretches, then the next nearest. A crowd in one place thus gets no more turns than a lone server. */
function stratified (peers: readonly Peer[], stretches: number, offsetOf: (peer: Peer) => number): Peer[] {
  const places = peers.map(offsetOf)
  const [least, most] = [Math.min(...places), Math.max(...places)]
  const stretchOf = (peer: Peer): number => Math.floor(stretches * (offsetOf(peer) - least) / (most - least + 1))
  return interleaved([...groupBy([...peers].sort(byNearness), stretchOf).values()])
}
