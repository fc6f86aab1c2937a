// How long a hop is waited for, and when the next is tried beside it.
import { Table } from '../geometry/table.ts'
import { Uplink } from '../links/uplink.ts'
import { bytesOfWrite, effortOf } from '../records/query.ts'
import { NEAR_ENOUGH_MS, Peer } from '../ring/peer.ts'
import { RingView } from '../ring/ring-view.ts'
import { median } from '../util/lists.ts'
import { MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { Poll } from '../wire/messages.ts'
import type { Hop } from '../geometry/target.ts'
import type { Clock } from '../ports.ts'
import type { Query } from '../wire/messages.ts'

const TIMEOUT_MS = 10 * SECOND_MS
const LEAST_SLOW_MS = 400
const UNKNOWN_ROUND_TRIP_MS = 200
const RACED_MEMBERS = 3
const OPEN_BEFORE_DIAL = 3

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
  return tried < atOnce && nearestMs > NEAR_ENOUGH_MS && awaited === 1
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

/** Works out a query's patience from the round trips and the uplink that we have now. */
export class Timing {
  private typical = { ms: 0, until: 0 }

  constructor (private readonly clock: Clock, private readonly ring: RingView, private readonly table: Table, private readonly uplink: Uplink) {}

  patience (query: Query): Patience {
    const { uplink } = this
    return patienceFor(query, this.table.geometry.hops, this.typicalRoundTripMs(), uplink.delayMs(uplink.backlog + bytesOfWrite(query)))
  }

  /** A path that takes longer is probably in a liar's hands. */
  pathLimitMs (query: Query): number {
    return query.waitMs + 3 * (this.patience(query).slowMs - query.waitMs)
  }

  /** Neighbours are not chosen for being near, so they show how far peers usually are. */
  private typicalRoundTripMs (): number {
    const now = this.clock.elapsed()
    if (now >= this.typical.until) {
      const peers = this.ring.neighbours.length > 0 ? this.ring.neighbours : this.ring.peers
      const known = peers.filter(peer => peer.isMeasured).map(peer => peer.nearestMs)
      this.typical = { ms: known.length === 0 ? UNKNOWN_ROUND_TRIP_MS : median(known), until: now + (known.length < 8 ? SECOND_MS : MINUTE_MS) }
    }
    return this.typical.ms
  }
}
