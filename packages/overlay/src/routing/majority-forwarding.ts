import { DistanceHalving } from '../geometry/distance-halving.ts'
import { copyKey } from '../records/query.ts'
import { majorityOf } from '../records/quorum.ts'
import { identityOf } from '../records/record.ts'
import { RING, distance, separation } from '../ring/point.ts'
import { mapKey } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { deferred } from '../util/deferred.ts'
import { addTo, groupsOf } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { NO_ROUTE, answered, refusal } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import type { Router } from './router.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Call, Calls } from '../links/calls.ts'
import type { Job } from '../links/requests.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Message, QueryResult } from '../wire/message.ts'
import type { Answer, Query, Walk } from '../wire/messages.ts'

const TIMEOUT_MS = 10 * SECOND_MS
/** The stages that one sender may have begun. */
const MAX_STAGES = 256
const NO_MAJORITY = refusal('no-route', 'no majority of a cover agreed')

interface Stage {
  senders: Set<string>
  reply: Promise<QueryResult>
  begin: (() => void) | undefined
}

/**
 * Naor and Wieder's spam-resistant lookup as they wrote it (section 3): all of
 * one cover sends to all of the next, along the canonical path. A node passes a
 * query on, and an answer back, only when a majority has sent it the same.
 * A stage passes its query on at most once, and is answered or forgotten within the timeout.
 */
export class MajorityForwarding {
  private readonly stages = new Map<string, Stage>()
  private readonly begunBy = new Map<string, number>()

  constructor (
    private readonly context: Context<'clock' | 'self'>,
    private readonly ring: RingView,
    private readonly table: Table,
    private readonly calls: Calls,
    private readonly router: Router
  ) {}

  /** It needs links to every member of each cover on the way, and nothing if we see the key's cover ourselves. */
  suits (query: Query): boolean {
    // A majority of two is both, so one missing link would stop the query.
    const hasMajorities = this.halving() !== undefined && this.context.self.scale.replication > 2
    const readsRecords = query.operation !== Operation.write && query.operation !== Operation.findCover
    return hasMajorities && readsRecords && !this.ring.sees(query.point)
  }

  async run (query: Query, cancellation: Cancellation): Promise<QueryResult> {
    const walk = this.halving()?.startWalk(query.point)
    if (walk === undefined) return NO_ROUTE
    return await this.toCover({ ...query, poll: Poll.all, visited: [] }, { ...walk, majority: true }, cancellation)
  }

  received (query: Query, walk: Walk, job: Job): QueryResult | Promise<QueryResult> {
    const valid = this.halving()?.isWalk(walk) === true
    if (!valid || query.nonce === undefined || query.write !== undefined || query.waitMs > 0) return refusal('malformed', 'not a majority lookup')
    job.acknowledge()
    return this.arrived(query, walk, job.from.id, job.from.position)
  }

  private halving (): DistanceHalving | undefined {
    const { geometry } = this.table
    return geometry instanceof DistanceHalving && geometry.options.links === 'all' ? geometry : undefined
  }

  private get majority (): number {
    return majorityOf(this.context.self.scale)
  }

  /** `visited` only counts the covers passed: with none, the sender is the asker, whose word is enough. */
  private arrived (query: Query, walk: Walk, sender: string, senderPosition: number): Promise<QueryResult> {
    const { clock, self: { scale } } = this.context
    const key = [copyKey(query), walk.waypoint, walk.steps, query.visited.length].join(' ')
    let stage = this.stages.get(key)
    if (stage === undefined) {
      if (this.begunBy.get(sender) === MAX_STAGES) return Promise.resolve(refusal('busy', 'too many majority lookups'))
      addTo(this.begunBy, sender, 1)
      const { promise: reply, resolve } = deferred<QueryResult>()
      const scope = new Cancellation()
      const created: Stage = { senders: new Set(), reply, begin: () => resolve(this.onward(query, walk, scope)) }
      this.stages.set(key, stage = created)
      clock.after(TIMEOUT_MS, () => {
        scope.cancel()
        created.begin = undefined
        resolve(NO_MAJORITY)
        this.stages.delete(key)
        addTo(this.begunBy, sender, -1)
      })
    }
    const base = this.halving()?.options.base ?? 2
    const previous = walk.waypoint === query.point ? query.point : walk.waypoint * base % RING
    if (separation(senderPosition, previous) < 2.5 * scale.reach) stage.senders.add(sender)
    if (query.visited.length === 0 || stage.senders.size >= this.majority) {
      stage.begin?.()
      stage.begin = undefined
    }
    return stage.reply
  }

  private async onward (query: Query, walk: Walk, scope: Cancellation): Promise<QueryResult> {
    if (walk.waypoint === query.point) return await this.router.route({ ...query, walk: undefined, visited: [] }, scope)
    const next = walk.steps === 0 ? { ...walk, waypoint: query.point } : this.halving()?.step(walk, query.point)
    return next === undefined ? NO_ROUTE : await this.toCover({ ...query, visited: [...query.visited, 0] }, next, scope)
  }

  /** The cover of a point. The table links to all of it, so the nearest `r` before the point can be counted. */
  private linkedBefore (point: number): Peer[] {
    const { ring, context: { self: { scale } } } = this
    if (ring.sees(point)) return ring.coverOf(point)
    const last = ring.indexBefore(point) + ring.peers.length
    return Array.from({ length: Math.min(ring.peers.length, 3 * scale.replication) }, (_, rank) => ring.peers[(last - rank) % ring.peers.length])
      .filter(({ position }, rank) => distance(position, point) < scale.reach * (rank < scale.replication ? 2 : 1))
  }

  private toCover (query: Query, walk: Walk, cancellation: Cancellation): Promise<QueryResult> {
    const { ring, calls, context: { self } } = this
    const members = this.linkedBefore(walk.waypoint)
    const answers: Answer[] = []
    let awaited = members.length + Number(ring.covers(walk.waypoint))
    return new Promise(resolve => {
      const started: Call[] = []
      const finish = (reply: QueryResult = NO_MAJORITY): void => {
        cancellation.off(finish)
        for (const call of started) calls.cancel(call)
        resolve(reply)
      }
      const hear = (reply: Message): void => {
        if (reply.type === 'answer') answers.push(reply.answer)
        const largest = groupsOf(answers, contentOf).at(0) ?? []
        if (largest.length >= this.majority) finish(answered(agreedIn(largest)))
        else if (largest.length + --awaited < this.majority) finish()
      }
      for (const peer of members) started.push(calls.start(peer, { type: 'query', query: { ...query, walk } }, { timeoutMs: TIMEOUT_MS }, hear))
      if (ring.covers(walk.waypoint)) this.arrived(query, walk, self.id, self.position).then(hear, () => hear(NO_MAJORITY))
      if (awaited === 0) finish()
      cancellation.on(finish)
    })
  }
}

const contents = new WeakMap<Answer, string>()

function contentOf (answer: Answer): string {
  const content = contents.get(answer) ?? answer.records.map(identityOf).sort().join('') + String(answer.more)
  contents.set(answer, content)
  return content
}

/** Members hear from slightly different sets of peers, so signatures are kept one by one, where most have them. */
function agreedIn (answers: Answer[]): Answer {
  const common = <T>(itemsOf: (answer: Answer) => T[], nameOf: (item: T) => string): T[] =>
    groupsOf(answers.flatMap(answer => [...new Map(itemsOf(answer).map(item => [nameOf(item), item]))]), ([name]) => name)
      .filter(copies => copies.length > answers.length / 2)
      .map(([[, item]]) => item)
      .slice(0, 256)
  const middle = answers[Math.floor(answers.length / 2)]
  return {
    ...middle,
    unsure: answers.some(({ unsure }) => unsure),
    contacts: [],
    steps: [],
    hops: Math.min(middle.hops, 254) + 1,
    authors: common(answer => answer.authors, identityOf),
    attestations: common(answer => answer.attestations, ({ signer, verdict }) => `${signer} ${mapKey(verdict)}`)
  }
}
