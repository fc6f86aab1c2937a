import { equals } from 'uint8arrays/equals'
import { isPlainRead } from '../records/query.ts'
import { bytesOf } from '../records/record.ts'
import { anyAim } from '../ring/peer.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { SECOND_MS } from '../util/time.ts'
import { EMPTY_PRINT } from '../wire/bodies.ts'
import { answered } from '../wire/message.ts'
import type { Context } from '../context.ts'
import type { Job } from '../links/requests.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { QueryResult } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'

/** Requests a second for one key, past which we let those who send them cache the answer. */
const HOT = 40
/** The most that any cached answer lags a change. A lease handed on is what is left of one's own. */
const LEASE_MS = 5 * SECOND_MS
/** The keys that one peer can add to a second's count. */
const MAX_COUNTED = 512
const MAX_CACHED_BYTES = 128 * 1024

type Resolve = (query: Query, cancellation: Cancellation) => Promise<QueryResult>

interface Lease {
  query: Query
  answer: Answer
  endsAt: number
  /** The request that is renewing it, which equal requests share. */
  renewing: Promise<QueryResult> | undefined
}

/** A search asks first for live providers and then for a page, so each can have a lease of its own. */
const slotOf = ({ point, liveFirst }: Pick<Query, 'point' | 'liveFirst'>): number => 2 * point + Number(liveFirst)

/**
 * Naor and Wieder's dynamic caching: a tree of short leases grows outwards from a key's cover with demand, and shrinks with it.
 * A cached answer has had its records checked, came by a path of our own choosing, and lags a change by no more than one lease.
 */
export class HotKeys {
  private readonly leases = new BoundedMap<number, Lease>(128)
  private readonly demand = new Map<number, number>()
  private readonly counted = new Map<Peer | undefined, number>()
  private countedSince = 0

  constructor (private readonly context: Context<'clock' | 'config' | 'random'>, private readonly verifier: Verifier) {}

  /** Signed answers are bound to one request, so only unsigned first pages of the usual size can be shared. */
  applies (query: Query): boolean {
    const isUnsigned = isPlainRead(query) && query.nonce === undefined
    const isUsualPage = query.after === 0 && query.have === EMPTY_PRINT && query.replyBytes === 0
    return isUnsigned && isUsualPage && !query.fresh && query.deferrals === 0 && this.context.config.experiments.noCaching !== true
  }

  /** We have changed this key ourselves, and should see that at once. */
  forget (point: number): void {
    for (const liveFirst of [false, true]) this.leases.delete(slotOf({ point, liveFirst }))
  }

  async serve (query: Query, cancellation: Cancellation, resolve: Resolve, job?: Job): Promise<QueryResult> {
    const { clock, random } = this.context
    const hot = this.count(query.point, job?.from) > HOT
    const lease = this.leaseFor(query)
    if (lease !== undefined && lease.endsAt > clock.elapsed()) return this.handedOn({ ...lease.answer, hops: 0, steps: [] }, lease.endsAt, hot)

    const sentAt = clock.elapsed()
    if (lease?.renewing !== undefined) job?.acknowledge()
    const renew = (lease: Lease): Promise<QueryResult> => {
      // Each cache draws on a member of its own, so that no one liar feeds them all.
      const ours = { ...query, visited: [], walk: undefined, aim: anyAim(random) }
      return resolve(ours, new Cancellation()).finally(() => { lease.renewing = undefined })
    }
    const reply = await (lease === undefined ? resolve(query, cancellation) : lease.renewing ??= renew(lease))
    if (reply.type === 'refusal') return reply
    const { answer } = reply
    if (answer.hops === 0) return hot && answer.records.length > 0 && !answer.seeking ? this.handedOn(answer, sentAt + LEASE_MS, true) : reply
    if (answer.leaseMs === 0) {
      if (lease !== undefined) this.leases.delete(slotOf(query))
      return reply
    }
    const endsAt = sentAt + Math.min(answer.leaseMs, LEASE_MS)
    if (!await this.isWorthCaching(query, answer)) return this.handedOn(answer, 0, false)
    const kept = this.leaseFor(query)
    // A peer can steer its query to a liar. So the answer to that is not served again, and only has us ask for ourselves next time.
    const mayBeSteered = lease === undefined && job !== undefined
    if (mayBeSteered ? kept === undefined : kept?.answer !== answer) {
      this.leases.set(slotOf(query), { query, answer, endsAt: mayBeSteered ? clock.elapsed() : endsAt, renewing: undefined })
    }
    return this.handedOn(answer, kept?.answer === answer ? kept.endsAt : endsAt, hot)
  }

  private leaseFor ({ point, operation, limit, presence, liveFirst, key = NO_BYTES }: Query): Lease | undefined {
    const lease = this.leases.get(slotOf({ point, liveFirst }))
    if (lease === undefined || lease.endsAt + LEASE_MS < this.context.clock.elapsed()) return undefined
    const { query } = lease
    const isSameForm = query.limit === limit && query.presence === presence
    return query.operation === operation && isSameForm && equals(query.key ?? NO_BYTES, key) ? lease : undefined
  }

  private handedOn (answer: Answer, endsAt: number, hot: boolean): QueryResult {
    return answered({ ...answer, leaseMs: hot ? Math.max(0, Math.floor(endsAt - this.context.clock.elapsed())) : 0 })
  }

  private count (point: number, from: Peer | undefined): number {
    const { demand, counted } = this
    const now = this.context.clock.elapsed()
    if (now - this.countedSince >= SECOND_MS) {
      demand.clear()
      counted.clear()
      this.countedSince = now
    }
    const count = (demand.get(point) ?? 0) + 1
    const added = (counted.get(from) ?? 0) + 1
    if (count === 1) counted.set(from, added)
    if (count > 1 || added <= MAX_COUNTED) demand.set(point, count)
    return count
  }

  private async isWorthCaching (query: Query, { records, authors, attestations, contacts }: Answer): Promise<boolean> {
    const bytes = [...records, ...authors].reduce((sum, record) => sum + bytesOf(record), 0)
    if (records.length === 0 || bytes > MAX_CACHED_BYTES || attestations.length + contacts.length > 0) return false
    for (const record of records) {
      if (!await this.verifier.answersRead(record, query)) return false
    }
    return true
  }
}
