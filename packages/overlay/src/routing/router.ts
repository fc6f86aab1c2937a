import { namedIn } from '../geometry/cover.ts'
import { MAX_VISITED, effortOf, tagOf } from '../records/query.ts'
import { coverSize } from '../records/quorum.ts'
import { byNearness } from '../ring/peer.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { Cancellation } from '../util/cancellation.ts'
import { median } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { NO_ROUTE, coverQuery, refusal, sizeLimitIn } from '../wire/bodies.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { Forward } from './forward.ts'
import type { Patience } from './forward.ts'
import type { HotKeys } from './hot-keys.ts'
import type { Context } from '../context.ts'
import type { Named } from '../geometry/cover.ts'
import type { Hop } from '../geometry/geometry.ts'
import type { Table } from '../geometry/table.ts'
import type { Member } from '../holder/member.ts'
import type { Poller } from '../holder/poll.ts'
import type { Watchers } from '../holder/watchers.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Body, Query } from '../wire/messages.ts'

const TIMEOUT_MS = 10 * SECOND_MS
/** How many members in a row may pass a read on because they cannot tell yet. */
const MAX_DEFERRALS = 3
/** With one digit, every next hop can answer, so a race costs one request each and no forwarding. */
const RACED_MEMBERS = 3

export interface Serving {
  member: Member
  poller: Poller
  hotKeys: HotKeys
  watchers: Watchers
}

/** Answers a query if we are in its cover, and otherwise passes it one hop nearer. */
export class Router {
  private typical = { ms: 0, until: 0 }

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly table: Table,
    private readonly serving: Serving
  ) {}

  get expectedHops (): number {
    return this.table.geometry.hops
  }

  /** A peer's query. */
  received (query: Query, job: Job): Body | Promise<Body> {
    if (!this.context.self.serving) return refusal('client', 'a client routes for nobody')
    if (query.poll === Poll.self) return this.answerAlone(query)
    if (query.operation === Operation.findCover && this.isForUs(query)) return { answer: this.serving.member.cover(query.point) }
    return this.route(query, job, job)
  }

  /** `job` is absent for our own queries. */
  route (query: Query, cancellation: Cancellation, job?: Job): Promise<Body> {
    const { hotKeys } = this.serving
    if (!hotKeys.applies(query)) return this.resolve(query, cancellation, job)
    return hotKeys.serve(query, cancellation, scope => this.resolve(query, scope, job), job)
  }

  /** Sends a query of ours by these first hops alone. */
  send (query: Query, hops: Iterable<Hop>, cancellation: Cancellation): Promise<Body> {
    return this.forward(query, hops, cancellation, undefined)
  }

  /** With `through`, as that peer's network sees it, which may not be ours. */
  async findCover (point: number, through?: Peer): Promise<Named[]> {
    const { clock } = this.context
    const startedAt = clock.elapsed()
    const query = coverQuery(point)
    const cancellation = new Cancellation()
    const { answer } = await (through === undefined ? this.route(query, cancellation) : this.send(query, this.hopsAfter(through, query), cancellation))
    return answer === undefined ? [] : namedIn(answer, clock.elapsed() - startedAt)
  }

  /** Linked members of the cover, nearest first, and then whatever the geometry suggests. */
  * hopsFor (query: Query): Iterable<Hop> {
    for (const to of this.linkedMembers(query)) yield { to }
    yield * this.table.geometry.nextHops(query, this.table.entries)
  }

  /** For a small write, the members other than its first hop that we could ask ourselves, if they are most of the cover. */
  directMembers (query: Query): Peer[] {
    const { ring, context: { self } } = this
    if (query.write === undefined || query.poll !== Poll.quorum || effortOf(query).bulk || this.isForUs(query)) return []
    const members = ring.coverOf(query.point).filter(peer => peer.kept && peer.responsive)
    if (members.length <= coverSize(self.scale) / 2 || members.length > MAX_VISITED) return []
    const first = this.linkedMembers(query).find(peer => peer.responsive)
    return members.filter(peer => peer !== first)
  }

  patienceFor (query: Query): Patience {
    const typicalMs = this.typicalRoundTripMs()
    const { bulk, slowMs: pollMs } = effortOf(query)
    const extraMs = query.waitMs + (query.poll === Poll.nobody ? 0 : pollMs)
    const slowMs = Math.max(400, 2 * (this.expectedHops + 2) * typicalMs) + extraMs
    const atOnce = this.expectedHops === 1 ? RACED_MEMBERS : 1
    return { typicalMs, slowMs, atOnce, timeoutMs: Math.max(TIMEOUT_MS + query.waitMs, (bulk ? 2 : 1.5) * slowMs) }
  }

  /** Whether we can answer for every key of the query, or at least nobody is better placed. */
  isForUs ({ point, span }: Query): boolean {
    const { ring, context: { self } } = this
    if (!ring.covers(point)) return false
    return ring.length === RING || distance(self.position, point) + span < ring.length || ring.indexBefore(point) === -1
  }

  private * hopsAfter (first: Peer, query: Query): Iterable<Hop> {
    yield { to: first }
    yield * this.hopsFor(query)
  }

  private linkedMembers ({ point, span }: Query): Peer[] {
    const { ring } = this
    const members = ring.coverOf(point, true).filter(peer => peer.kept)
    if (span === 0) return members.sort(byNearness)
    const atEnd = ring.coverOf(wrap(point + span), true)
    return [...members.filter(peer => atEnd.includes(peer)).sort(byNearness), ...members]
  }

  private async resolve (query: Query, cancellation: Cancellation, job: Job | undefined): Promise<Body> {
    const { member, poller, watchers } = this.serving
    if (!this.isForUs(query)) return await this.forward(query, this.hopsFor(query), cancellation, job)
    if (query.operation === Operation.findCover) return { answer: member.cover(query.point) }
    if (query.operation === Operation.write || query.poll !== Poll.nobody) {
      job?.acknowledge()
      return { answer: await poller.poll(query, job === undefined) }
    }

    const betterPlaced = query.deferrals < MAX_DEFERRALS ? this.betterPlaced(query) : []
    if (betterPlaced.length > 0) {
      const reply = await this.forward({ ...query, deferrals: query.deferrals + 1 }, betterPlaced.slice(0, 4).map(to => ({ to })), cancellation, job)
      if (sizeLimitIn(reply) !== undefined) return reply
      if (reply.answer !== undefined && (reply.answer.print !== 0 || member.print(query) === 0)) return reply
    }
    if (query.waitMs > 0 && member.print(query) === query.have) {
      job?.acknowledge()
      await watchers.wait(query.point, query.waitMs, cancellation)
    }
    return { answer: await member.read(query) }
  }

  /** The members that may hold what we lack for a read. */
  private betterPlaced (query: Query): Peer[] {
    const { member } = this.serving
    const roomier = member.roomierMembers(query)
    return (roomier.length === 0 && member.cannotTell(query) ? this.linkedMembers(query) : roomier).filter(peer => peer.responsive)
  }

  private async answerAlone (query: Query): Promise<Body> {
    const { member } = this.serving
    if (query.operation === Operation.findCover) return { answer: member.cover(query.point) }
    return { answer: await (query.write === undefined ? member.read(query) : member.store(query, query.write, await member.check(query.write))) }
  }

  private async forward (query: Query, hops: Iterable<Hop>, cancellation: Cancellation, job: Job | undefined): Promise<Body> {
    const { context, links } = this
    if (query.visited.length >= Math.min(MAX_VISITED, 3 * this.expectedHops + 10)) return NO_ROUTE
    job?.acknowledge()
    const onward = { ...query, visited: [...query.visited, tagOf(context.self.position)] }
    return await new Forward(context, links, onward, hops[Symbol.iterator](), job === undefined, this.patienceFor(query)).run(cancellation)
  }

  /** Neighbours are not chosen for being near, so they show how far peers usually are. */
  private typicalRoundTripMs (): number {
    const now = this.context.clock.elapsed()
    if (now >= this.typical.until) {
      const peers = this.ring.neighbours.length > 0 ? this.ring.neighbours : this.ring.peers
      const known = peers.map(peer => peer.nearestMs).filter(Number.isFinite)
      this.typical = { ms: known.length === 0 ? 200 : median(known), until: now + (known.length < 8 ? SECOND_MS : 60 * SECOND_MS) }
    }
    return this.typical.ms
  }
}
