import { READ_VERDICT_BYTES, isAbstention } from '../records/attestation.ts'
import { copyKey, effortOf, tagOf } from '../records/query.ts'
import { Outcome, identityOf, place } from '../records/record.ts'
import { scaleOf } from '../ring/scale.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { interleaved } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { newAnswer } from '../wire/bodies.ts'
import { answered, sizeLimitIn } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { withinBytes } from './member.ts'
import { LAST_HOPE_MS, attestationsWithin, hasStalled, isEnough } from './poll-rules.ts'
import { MAX_PAGE } from './provider-pages.ts'
import type { Member } from './member.ts'
import type { Vote } from './poll-rules.ts'
import type { Repair } from './repair.ts'
import type { Context } from '../context.ts'
import type { Calls } from '../links/calls.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Scale } from '../ring/scale.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Message } from '../wire/message.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

/** The copies of one wide lookup all arrive within this time. */
const SHARED_FOR_MS = 5 * SECOND_MS
/** From one member: a page, and as many withdrawals. Repair brings the rest. */
const MAX_TAKEN_IN = 2 * MAX_PAGE

interface Reply {
  /** Undefined for our own. */
  peer: Peer | undefined
  answer: Answer
}

/** A member's answer, signed by itself alone. A refusal for size counts as an answer, so that the asker hears of it. */
function wordOf (member: Peer, reply: Message): Answer | undefined {
  if (reply.type === 'answer') return { ...reply.answer, attestations: reply.answer.attestations.slice(0, 1).filter(({ signer }) => signer === member.id) }
  const overLimit = sizeLimitIn(reply)
  return overLimit === undefined ? undefined : newAnswer({ overLimit })
}

/** Our own answer comes first. If all the others are still fetching, they may be fetching what we have never had. */
const areAllUnsure = (replies: Reply[]): boolean => replies.slice(Number(replies.length > 1)).every(({ answer }) => answer.unsure)

/**
 * Puts a query to the rest of the cover, over the clique's open links, and gathers their signed answers.
 * Our own answer comes first, and a member's answer carries no signature but its own.
 */
export class Poller {
  private readonly shared = new BoundedMap<string, Promise<Answer>>(64)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly ring: RingView,
    private readonly calls: Calls,
    private readonly member: Member,
    private readonly holdings: Holdings,
    private readonly verifier: Verifier,
    private readonly repair: Repair
  ) {}

  /** With no `from` we are the asker, so our own word is not enough. */
  async poll (query: Query, from: Peer | undefined): Promise<Answer> {
    const run = (): Promise<Answer> => query.operation === Operation.write ? this.write(query, from) : this.read(query)
    if (!query.fresh || query.nonce === undefined) return await run()
    const key = copyKey(query)
    let answer = this.shared.get(key)
    if (answer === undefined) {
      this.shared.set(key, answer = run())
      this.context.clock.after(SHARED_FOR_MS, () => this.shared.delete(key))
    }
    return await answer
  }

  private async write (query: Query, from: Peer | undefined): Promise<Answer> {
    const { write = { records: [], authors: [], handOver: false } } = query
    const checked = await this.member.check(write)
    // What we can tell is invalid goes no further. What we cannot judge must go on to those who can.
    const worthy = checked.outcomes.length === 0 || checked.outcomes.some(outcome => outcome !== Outcome.invalid)
    const replies = await this.gather(query, worthy ? this.members(query) : [], () => this.member.store(query, write, checked, from), from === undefined)
    return this.combined(query, replies)
  }

  private async read (query: Query): Promise<Answer> {
    // Members are compared by their records alone.
    const plain = { ...query, presence: false, liveFirst: false }
    const own = await this.member.read(plain)
    const replies = await this.gather({ ...plain, have: own.print }, this.members(query), async () => own, false)
    const others = replies.slice(1) as Array<Reply & { peer: Peer }>
    const isValue = query.operation === Operation.getValue
    const tooLarge = isValue ? undefined : await this.takeIn(query, others)
    const print = this.member.print(query)
    for (const { peer, answer } of others) {
      if (answer.print !== print && !answer.attestations.some(({ verdict }) => isAbstention(verdict))) this.repair.mend(peer, query.point)
    }
    return isValue ? this.combined(query, replies) : tooLarge ?? { ...await this.member.read(query), unsure: areAllUnsure(replies) }
  }

  /** These records prove themselves, so we can answer from the union. Returns an answer with one that is too large for us to hold. */
  private async takeIn (query: Query, replies: Array<Reply & { peer: Peer }>): Promise<Answer | undefined> {
    for (const { peer, answer } of replies) {
      const valid: SignedRecord[] = []
      for (const record of answer.records.slice(0, MAX_TAKEN_IN)) {
        if (!await this.verifier.answersRead(record, query)) continue
        if (this.verifier.oversized(record) !== undefined) return answer
        valid.push(record)
      }
      if (valid.length > 0) await this.holdings.admit(valid.map(place), answer.authors.slice(0, MAX_TAKEN_IN), 'hearsay', peer.id)
    }
    return undefined
  }

  private members ({ point, span, asked }: Query): Peer[] {
    return this.ring.coverOfSpan(point, span).filter(peer => peer.open && !asked.includes(tagOf(peer.position)))
  }

  /** Every member is sent the query, but we wait only until enough have answered, or the rest seem silent. */
  private gather (query: Query, members: Peer[], ownAnswer: () => Promise<Answer>, forSelf: boolean): Promise<Reply[]> {
    const { clock } = this.context
    const { bulk, workMs, slowMs } = effortOf(query)
    const replies: Reply[] = []
    const awaited = new Set(members)
    const startedAt = clock.elapsed()
    // A member that misses a withdrawal gives stale answers, and one missed reply may be only a lost packet.
    const isPatient = query.operation === Operation.write && query.poll === Poll.all && !query.fresh
    let overdue = false
    return new Promise((resolve, reject) => {
      const timer = clock.after(slowMs, () => {
        overdue = true
        review()
      })
      const isOver = (): boolean => {
        if (awaited.size === 0) return true
        const heardFromOthers = replies.length > 1 || query.asked.length > 0
        const allSuspect = !isPatient && [...awaited].every(peer => peer.suspect)
        const progress = { heardFromOthers, overdue, allSuspect, waitedMs: clock.elapsed() - startedAt }
        return hasStalled(progress) || isEnough(query, this.votesIn(replies, forSelf), this.scaleFor(query))
      }
      const review = (): void => {
        const hasOurs = replies.some(({ peer }) => peer === undefined)
        if (!hasOurs || !isOver()) return
        timer.cancel()
        resolve([...replies])
      }
      const request: Message = { type: 'query', query: { ...query, poll: Poll.self, visited: [], walk: undefined, trace: false, asked: [], unsigned: false } }
      for (const peer of members) {
        this.calls.start(peer, request, { bulk, workMs, timeoutMs: Math.max(slowMs, LAST_HOPE_MS), onLate: review }, reply => {
          const answer = wordOf(peer, reply)
          awaited.delete(peer)
          if (answer !== undefined) replies.push({ peer, answer })
          review()
        })
      }
      ownAnswer().then(answer => {
        replies.unshift({ peer: undefined, answer })
        review()
      }, reject)
    })
  }

  private votesIn (replies: Reply[], forSelf: boolean): Vote[] {
    return replies.filter(({ answer }) => answer.attestations.length > 0).map(({ peer, answer }) => ({
      position: (peer ?? this.context.self).position,
      verdict: answer.attestations[0].verdict,
      isAskers: forSelf && peer === undefined
    }))
  }

  /** The asker's estimate sets the quorum, if it gave one. */
  private scaleFor ({ size }: Query): Scale {
    const { self, config } = this.context
    return size === 0 ? self.scale : scaleOf(size, config.replication)
  }

  /** Each distinct record once. The members take turns, so that none can crowd out another's. */
  private combined (query: Query, replies: Reply[]): Answer {
    const frameBytes = this.member.replyBytes(query)
    const offered = interleaved(replies.map(({ answer }) => withinBytes(answer.records, frameBytes / 4)))
    const records = new Map(offered.map(record => [identityOf(record), record]))
    const longest = Math.max(READ_VERDICT_BYTES, replies[0].answer.attestations.at(0)?.verdict.length ?? 0)
    const attestations = attestationsWithin(replies.flatMap(({ answer }) => answer.attestations), longest, frameBytes / 4)
    const overLimit = replies.map(({ answer }) => sizeLimitIn(answered(answer))).find(limit => limit !== undefined) ?? ''
    const fitting = withinBytes([...records.values()], frameBytes / 2).slice(0, 4096)
    return newAnswer({ attestations, records: fitting, print: replies[0].answer.print, overLimit, unsure: areAllUnsure(replies) })
  }
}
