// How a call is sent: to which peers, how many at once, how long each is waited for, and when to go wide. Nothing else decides any of that.
import { SLIGHT_BYTES } from '../links/uplink.ts'
import { MAX_VISITED, bytesOfWrite, effortOf } from '../records/query.ts'
import { MOST, coverSize, sufficeForWrite } from '../records/quorum.ts'
import { distance } from '../ring/point.ts'
import { isOneNeighbourhood } from '../ring/scale.ts'
import { median } from '../util/lists.ts'
import { MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { Poll } from '../wire/messages.ts'
import { isForUs, linkedMembers } from './covering.ts'
import { MEMBERS_NEEDED, chosenMembers, pathsTo } from './paths.ts'
import type { Path, Paths } from './paths.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Hop } from '../geometry/target.ts'
import type { Allowance, Uplink } from '../links/uplink.ts'
import type { Verify } from '../options.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Scale } from '../ring/scale.ts'
import type { Query } from '../wire/messages.ts'

const TIMEOUT_MS = 10 * SECOND_MS
const LEAST_SLOW_MS = 400
const UNKNOWN_ROUND_TRIP_MS = 200
const RACED_MEMBERS = 3
/** Up to this round trip, a silent peer is found out too soon for a race to pay. */
const RACE_BEYOND_MS = 10
const OPEN_BEFORE_DIAL = 3
const CLOSE_BY_MS = 20
/** So few copies of a write are sent whatever they cost. */
const FEW_COPIES = 2
/** The paths that are asked who the members are, while a write of one record goes by another. */
const WITNESSES = 2

/** How a write is first sent. */
export interface Plan {
  /** The members that we ask ourselves while the first path is on its way. */
  direct: Peer[]
  /** If the direct ones can settle the write: the rest, who get it then, or when receipts are late. So does a path that starts elsewhere. */
  later?: Peer[]
  /** That path starts at another member, though we are one: its uplink makes the copies. */
  delegates: boolean
}

export interface Patience {
  /** The usual round trip to a peer. */
  typicalMs: number
  /** For a path that has acknowledged, before the asker tries another too. */
  slowMs: number
  timeoutMs: number
  /** How many next hops a plain read may race. */
  atOnce: number
}

export function patienceFor (query: Query, hops: number, typicalMs: number, sendingMs: number = 0): Patience {
  const { bulk, slowMs: pollMs } = effortOf(query)
  const extraMs = query.waitMs + (query.poll === Poll.nobody ? 0 : pollMs) + sendingMs
  const slowMs = Math.max(LEAST_SLOW_MS, 2 * (hops + 2) * typicalMs) + extraMs
  // With one digit, every next hop can answer, so a race costs one request each and no forwarding.
  const atOnce = hops === 1 ? RACED_MEMBERS : 1
  return { typicalMs, slowMs, atOnce, timeoutMs: Math.max(TIMEOUT_MS + query.waitMs, (bulk ? 2 : 1.5) * slowMs) }
}

/** Waiting for a distant peer in vain costs more than a second request does, unless the link is busy already. */
export function isWorthRacing ({ nearestMs, awaited }: Pick<Peer, 'nearestMs' | 'awaited'>, tried: number, { atOnce }: Patience): boolean {
  return tried < atOnce && nearestMs > RACE_BEYOND_MS && awaited === 1
}

/** A way round by an open link costs one more hop, and a dial as much as six. So a few of those are tried before any dial. */
export function * openFirst (hops: Iterable<Hop>, peerOf: (id: string) => Pick<Peer, 'open' | 'responsive'> | undefined): Iterable<Hop> {
  const unlinked: Hop[] = []
  let usable = 0
  for (const hop of hops) {
    const peer = peerOf(hop.to.id)
    if (peer?.open === true) yield hop
    else unlinked.push(hop)
    if (peer?.responsive === true) usable++
    if (usable >= OPEN_BEFORE_DIAL) yield * unlinked.splice(0)
  }
  yield * unlinked
}

/** Asking members ourselves saves a round trip, if they are most of the cover and few enough for the query to name. */
export function isWorthAskingDirectly (linked: number, scale: Scale): boolean {
  return linked > coverSize(scale) / 2 && linked <= MAX_VISITED
}

/** With no round trips to hide and no covers to spread over, a second large batch would only queue ahead of the holders' lookups. */
export function batchesTakeTurns (scale: Scale, servers: ReadonlyArray<Pick<Peer, 'nearestMs'>>): boolean {
  return isOneNeighbourhood(scale) && 2 * servers.filter(({ nearestMs }) => nearestMs <= CLOSE_BY_MS).length >= servers.length
}

/** Applies those rules to the network as we see it now. */
export class Planner {
  private typical = { ms: 0, until: 0 }

  constructor (private readonly context: Context, private readonly ring: RingView, private readonly table: Table, private readonly uplink: Uplink) {}

  get batchesTakeTurns (): boolean {
    return batchesTakeTurns(this.context.self.scale, this.ring.peers)
  }

  /** Spends the allowance on the copies that we are to make ourselves. */
  plan (query: Query, allowance: Allowance): Plan {
    const plan: Plan = { direct: [], delegates: false }
    const isMember = isForUs(this.context.self, this.ring, query)
    const members = isMember ? this.ring.coverOf(query.point).filter(peer => peer.responsive) : this.directMembers(query)
    // While we are finding our neighbours, a poll of ours would leave some out.
    if (isMember && members.length > 0 && !this.knowsCover(query)) return { ...plan, delegates: true }
    if (members.length > Math.max(FEW_COPIES, allowance.spareCopies)) return { ...plan, delegates: isMember }
    allowance.spend(members.length)
    return { ...plan, ...this.inWaves(query, members, isMember) ?? { direct: isMember ? [] : members } }
  }

  paths (query: Query): Paths {
    return pathsTo(query.point, this.context.self, this.ring, this.table, this.knowsCover(query))
  }

  /** Whether the members that we have picked ourselves are most of the cover, so that no path's word can outweigh theirs. */
  isLinkedToMost (point: number): boolean {
    const { ring, context: { self } } = this
    return chosenMembers(ring, point).length + Number(ring.covers(point)) > coverSize(self.scale) / 2
  }

  /** The members that make, with one that has been heard, enough over our own links. None if we have too few. */
  jury (query: Query, heard: string): Path[] {
    const isFirstHand = ({ isChosen, isDirect }: Peer): boolean => isChosen && isDirect
    const counts = heard === this.context.self.id || chosenMembers(this.ring, query.point).some(peer => peer.id === heard && peer.isDirect)
    // Also more than an acknowledged write can have yet to reach.
    const unreached = this.ring.coverOf(query.point).length + Number(this.ring.covers(query.point)) - Math.ceil(MOST * coverSize(this.context.self.scale))
    const needed = Math.max(MEMBERS_NEEDED, unreached + 1) - Number(counts)
    const { usual, members } = this.paths(query)
    const others = [...usual, ...members].filter(({ first, isMember }) => isMember && isFirstHand(first) && first.id !== heard)
    return others.length < needed ? [] : others.slice(0, needed)
  }

  /** Whom we ask who should have signed for a write. Reading two records back says little of the others in a batch, so that gets every path. */
  witnesses (query: Query, records: number): Path[] {
    if (this.isLinkedToMost(query.point) || this.knowsCover(query)) return []
    const { usual } = this.paths(query)
    return usual.length < 2 ? [] : usual.slice(0, records > 1 ? Infinity : WITNESSES)
  }

  /** As many of these paths as the uplink can spare for a write. A slight one takes them all. */
  affordable (paths: Path[], query: Query, allowance: Allowance): Path[] {
    const taken = bytesOfWrite(query) > SLIGHT_BYTES ? paths.slice(0, Math.max(FEW_COPIES, allowance.spareCopies)) : paths
    allowance.spend(taken.length)
    return taken
  }

  patience (query: Query): Patience {
    const { uplink } = this
    return patienceFor(query, this.table.geometry.hops, this.typicalRoundTripMs(), uplink.delayMs(uplink.backlog + bytesOfWrite(query)))
  }

  /** A path that takes longer is probably in a liar's hands. Undefined if there is no other way to ask. */
  pathLimitMs (query: Query, verify: Verify): number | undefined {
    const { slowMs } = this.patience(query)
    return verify === 'never' ? undefined : query.waitMs + 3 * (slowMs - query.waitMs)
  }

  /** If we know the cover at first hand, a wide lookup need trust no path. */
  knowsCover (query: Query): boolean {
    return isForUs(this.context.self, this.ring, query) && this.ring.shortEnds().length === 0
  }

  /** Close by, a write takes as long as handling its copies does. So those that settle it go first, as a read asks one member before the next. */
  private inWaves (query: Query, members: Peer[], isMember: boolean): Pick<Plan, 'direct' | 'later'> | undefined {
    const { ring, context: { self } } = this
    if (query.poll !== Poll.quorum || query.span > 0 || effortOf(query).bulk || members.length === 0 || members.length >= MAX_VISITED) return undefined
    const away = ({ position }: Pick<Peer, 'position'>): number => distance(position, query.point)
    // The nearest to the key first, as the farthest may not count themselves members.
    const closeBy = ring.coverOf(query.point).filter(peer => peer.isChosen && peer.responsive && peer.nearestMs <= RACE_BEYOND_MS)
    for (let count = 1; count <= closeBy.length; count++) {
      const direct = closeBy.slice(0, count)
      if (sufficeForWrite([...direct, ...isMember ? [self] : []].map(away), self.scale, 0)) return { direct, later: members.filter(peer => !direct.includes(peer)) }
    }
    return undefined
  }

  /** Without the one that the path starts at. */
  private directMembers (query: Query): Peer[] {
    const { ring, context: { self } } = this
    if (query.poll !== Poll.quorum || effortOf(query).bulk) return []
    const members = ring.coverOf(query.point).filter(peer => peer.kept && peer.responsive)
    if (!isWorthAskingDirectly(members.length, self.scale)) return []
    const first = linkedMembers(self, ring, query).find(peer => peer.responsive)
    return members.filter(peer => peer !== first)
  }

  /** Neighbours are not chosen for being near, so they show how far peers usually are. */
  private typicalRoundTripMs (): number {
    const now = this.context.clock.elapsed()
    if (now >= this.typical.until) {
      const peers = this.ring.neighbours.length > 0 ? this.ring.neighbours : this.ring.peers
      const known = peers.filter(peer => peer.isMeasured).map(peer => peer.nearestMs)
      this.typical = { ms: known.length === 0 ? UNKNOWN_ROUND_TRIP_MS : median(known), until: now + (known.length < 8 ? SECOND_MS : MINUTE_MS) }
    }
    return this.typical.ms
  }
}
