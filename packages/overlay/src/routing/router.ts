import { namedIn } from '../geometry/cover.ts'
import { MAX_VISITED, effortOf, isPolled, tagOf } from '../records/query.ts'
import { STALLED_MS } from '../store/disk.ts'
import { Cancellation } from '../util/cancellation.ts'
import { EMPTY_PRINT, coverQuery } from '../wire/bodies.ts'
import { NO_ROUTE, answered, refusal, sizeLimitIn } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { isForUs, linkedMembers } from './covering.ts'
import { Forward } from './forward.ts'
import { openFirst, Timing } from './patience.ts'
import type { HotKeys } from './hot-keys.ts'
import type { Context } from '../context.ts'
import type { Named } from '../geometry/cover.ts'
import type { Table } from '../geometry/table.ts'
import type { Hop } from '../geometry/target.ts'
import type { Member } from '../holder/member.ts'
import type { Poller } from '../holder/poll.ts'
import type { Watchers } from '../holder/watchers.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Disk } from '../store/disk.ts'
import type { QueryResult } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'

/** How many members in a row may pass a read on because they cannot tell yet. */
const MAX_DEFERRALS = 3

const STALLED = refusal('busy', 'the datastore is not answering')

export interface Serving {
  disk: Disk
  member: Member
  poller: Poller
  hotKeys: HotKeys
  watchers: Watchers
}

/** Large writes are expected to keep a disk busy. */
const patienceWithDisk = (query: Query): number => Math.max(STALLED_MS, effortOf(query).workMs)

/** Answers a query if we are in its cover, and otherwise passes it one hop nearer. */
export class Router {
  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'observer' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly table: Table,
    private readonly timing: Timing,
    private readonly serving: Serving
  ) {}

  get expectedHops (): number {
    return this.table.geometry.hops
  }

  /** A peer's query. */
  received (query: Query, job: Job): QueryResult | Promise<QueryResult> {
    if (!this.context.self.serving) return refusal('client', 'a client routes for nobody')
    if (query.poll === Poll.self) return this.answerAlone(query, job.from)
    if (query.operation === Operation.findCover && this.isForUs(query)) return answered(this.serving.member.cover(query))
    return this.route(query, job, job)
  }

  /** `job` is absent for our own queries. */
  route (query: Query, cancellation: Cancellation, job?: Job): Promise<QueryResult> {
    const { hotKeys } = this.serving
    if (!hotKeys.applies(query)) return this.resolve(query, cancellation, job)
    return hotKeys.serve(query, cancellation, (asked, scope) => this.resolve(asked, scope, job), job)
  }

  /** With `through`, as that peer's network sees it, which may not be ours. */
  async findCover (point: number, through?: Peer): Promise<Named[]> {
    const { clock } = this.context
    const startedAt = clock.elapsed()
    const query = coverQuery(point)
    const cancellation = new Cancellation()
    const reply = await (through === undefined ? this.route(query, cancellation) : this.forward(query, this.hopsAfter(through, query), cancellation, undefined))
    return reply.type === 'answer' ? namedIn(reply.answer, clock.elapsed() - startedAt) : []
  }

  /** Linked members of the cover, nearest first, and then whatever the geometry suggests. */
  hopsFor (query: Query): Iterable<Hop> {
    const hops = this.bestFirst(query)
    // A path that has gone round twice already may find no open link anywhere.
    return query.visited.length > this.expectedHops + 1 ? hops : openFirst(hops, id => this.links.peers.get(id))
  }

  /** Passes a query of ours on, even if we cover it, or have no table yet. */
  delegate (query: Query, cancellation: Cancellation): Promise<QueryResult> {
    return this.forward(query, this.hopsOrAny(query), cancellation, undefined)
  }

  private isForUs (query: Query): boolean {
    return isForUs(this.context.self, this.ring, query)
  }

  private * bestFirst (query: Query): Iterable<Hop> {
    for (const to of linkedMembers(this.context.self, this.ring, query)) yield { to }
    yield * this.table.geometry.nextHops(query, this.table.entries)
  }

  private * hopsOrAny (query: Query): Iterable<Hop> {
    yield * this.hopsFor(query)
    for (const to of this.ring.peers.filter(peer => peer.open)) yield { to }
  }

  private * hopsAfter (first: Peer, query: Query): Iterable<Hop> {
    yield { to: first }
    yield * this.hopsFor(query)
  }

  private async resolve (query: Query, cancellation: Cancellation, job: Job | undefined): Promise<QueryResult> {
    const { member, watchers } = this.serving
    if (!this.isForUs(query)) return await this.forward(query, this.hopsFor(query), cancellation, job)
    if (query.operation === Operation.findCover) return answered(member.cover(query))
    if (query.waitMs === 0 || isPolled(query)) return await this.answerOrPassOn(query, cancellation, job)

    return await cancellation.scoped(async scope => {
      // Before the read, so that no change falls between the two.
      const change = watchers.wait(query.point, query.waitMs, scope)
      const reply = await this.answerOrPassOn(query, cancellation, job)
      if (reply.type === 'refusal' || reply.answer.hops > 0 || reply.answer.print !== query.have) return reply
      job?.acknowledge()
      await change
      return await this.answerOrPassOn({ ...query, waitMs: 0, fresh: true }, cancellation, job)
    })
  }

  /** A member whose disk has stalled passes the query to another, and waits for the disk only if none can answer. */
  private async answerOrPassOn (query: Query, cancellation: Cancellation, job: Job | undefined): Promise<QueryResult> {
    let own: Promise<QueryResult> | undefined
    const answer = (): Promise<QueryResult> => (own ??= this.answer(query, cancellation, job))
    const prompt = await this.serving.disk.unlessStalled(answer, patienceWithDisk(query))
    if (prompt !== undefined) return prompt
    const passed = await this.defer(query, linkedMembers(this.context.self, this.ring, query), cancellation, job)
    return passed?.type === 'answer' ? passed : await answer()
  }

  private async answer (query: Query, cancellation: Cancellation, job: Job | undefined): Promise<QueryResult> {
    const { member, poller } = this.serving
    if (isPolled(query)) {
      job?.acknowledge()
      return answered(await poller.poll(query, job?.from))
    }
    const recalling = member.recall(query)
    if (recalling !== undefined) await recalling
    const reply = await this.defer(query, this.betterPlaced(query), cancellation, job)
    const knowsAsMuch = reply?.type === 'answer' && (reply.answer.print !== EMPTY_PRINT || member.print(query) === EMPTY_PRINT)
    return reply !== undefined && (knowsAsMuch || sizeLimitIn(reply) !== undefined) ? reply : answered(await member.read(query))
  }

  /** Passes a query that is for us to other members. Undefined if there are none, or too many have done so. */
  private defer (query: Query, members: Peer[], cancellation: Cancellation, job: Job | undefined): Promise<QueryResult> | undefined {
    const hops = members.filter(peer => peer.responsive).slice(0, 4).map(to => ({ to }))
    if (hops.length === 0 || query.deferrals >= MAX_DEFERRALS) return undefined
    return this.forward({ ...query, deferrals: query.deferrals + 1 }, hops, cancellation, job)
  }

  /** The members that may hold what we lack for a read. */
  private betterPlaced (query: Query): Peer[] {
    const { member } = this.serving
    const roomier = member.roomierMembers(query)
    return roomier.length === 0 && member.cannotTell(query) ? linkedMembers(this.context.self, this.ring, query) : roomier
  }

  private async answerAlone (query: Query, from: Peer): Promise<QueryResult> {
    const { member, disk } = this.serving
    const { operation, write } = query
    if (operation === Operation.findCover) return answered(member.cover(query))
    const work = async (): Promise<Answer> => await (write === undefined ? member.read(query) : member.store(query, write, await member.check(write), from))
    const answer = await disk.unlessStalled(work, patienceWithDisk(query))
    return answer === undefined ? STALLED : answered(answer)
  }

  private async forward (query: Query, hops: Iterable<Hop>, cancellation: Cancellation, job: Job | undefined): Promise<QueryResult> {
    const { context, links } = this
    if (query.visited.length >= Math.min(MAX_VISITED, 3 * this.expectedHops + 10)) return NO_ROUTE
    if (query.quietMs === 0) job?.acknowledge()
    const quiet = query.quietMs === 0 ? undefined : context.clock.after(query.quietMs, () => job?.acknowledge())
    const onward = { ...query, visited: [...query.visited, tagOf(context.self.position)] }
    const reply = await new Forward(context, links, onward, hops[Symbol.iterator](), job === undefined, this.timing.patience(query)).run(cancellation)
    quiet?.cancel()
    // Or the sender would take the refusal for ours and try another hop, as would each before it.
    if (reply.type === 'refusal') job?.acknowledge()
    return reply
  }
}
