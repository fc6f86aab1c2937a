import { LimitExceededError, NoPeersError, SettingsMismatchError } from '../errors.ts'
import { NONCE_BYTES } from '../records/attestation.ts'
import { isPolled } from '../records/query.ts'
import { printable } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { Semaphore } from '../util/semaphore.ts'
import { NO_ROUTE, SILENT, isOverLimit, refusal } from '../wire/message.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Standing } from '../membership/standing.ts'
import type { Verify } from '../options.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Routing } from '../routing/index.ts'
import type { Path } from '../routing/paths.ts'
import type { PathListener } from '../routing/wide-lookup.ts'
import type { QueryResult, Refused } from '../wire/message.ts'
import type { Answer, Query, Step } from '../wire/messages.ts'

/** Well within what a peer accepts from us, so that a burst of our own calls waits here and is not refused there. */
const PATHS_AT_ONCE = 256
const WIDE_AT_ONCE = 192
export const MAX_QUEUED = 200_000
export const QUEUE_FULL = refusal('requestsInFlight', 'too many of our own calls are waiting')

export type LookupEvent =
  { type: 'answer', point: number, hops: number, durationMs: number, wide: boolean, waited: boolean, steps: Step[] } |
  { type: 'wide', point: number } |
  { type: 'stored', receipts: number }

/** One call of the application's. */
export interface Call {
  cancellation: Cancellation
  verify?: Verify
  /** Skip caches. */
  fresh?: boolean
  /** Use only what this node holds. */
  local?: boolean
  /** Ask each hop to say who it is. */
  trace?: boolean
  onEvent?(event: LookupEvent): void
}

/** For work of our own, which nobody follows or cancels. */
export const unwatched = (): Call => ({ cancellation: new Cancellation() })

/** Whose word an answer is. All that lies beyond our own link is hearsay, so budgets and votes go by this. */
export interface Source {
  /** Of the first hop, or our own. */
  id: string
  /** `member`: it answered for itself, over a connection to us. `majority`: most of each cover on the way agreed. */
  kind: 'member' | 'path' | 'majority'
  /** How to ask it again, if not by the usual way. */
  path?: Path
}

export type Listener = (answer: Answer, source: Source) => Promise<void>

/** Of two ways to ask: undefined if either was answered. A named limit tells the caller more than silence does. */
export function eitherFailure (a: Refused | undefined, b: Refused | undefined): Refused | undefined {
  if (a === undefined || b === undefined) return undefined
  return isOverLimit(a) ? a : b
}

/** Puts our own queries to the network, by one path or by many. Always: no more are out at once than a peer accepts from us. */
export class Asker {
  private readonly paths = new Semaphore(PATHS_AT_ONCE)
  private readonly wides = new Semaphore(WIDE_AT_ONCE)

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly standing: Standing,
    private readonly routing: Routing
  ) {}

  get isCutOff (): boolean {
    return this.standing.cutOff !== undefined
  }

  verifyOf (call: Call): Verify {
    return call.verify ?? this.context.config.verify
  }

  nonce (): Uint8Array {
    return this.context.random.bytes(NONCE_BYTES)
  }

  /** Waits for a join that is under way, or briefly for a first peer. */
  ready (): Promise<void> | undefined {
    return this.standing.pending()
  }

  /** For a read that one path may settle. A newcomer does not wait to find its place, but has its contact pass the query on. */
  async followAtOnce (query: Query, call: Call, listener: Listener): Promise<Refused | undefined> {
    const pending = this.standing.pendingContact()
    if (pending !== undefined) await pending
    return await this.follow(query, call, listener, this.standing.isJoining)
  }

  /** With `delegates`, another member answers even if we could. */
  async path (query: Query, call: Call, delegates: boolean = false): Promise<QueryResult> {
    const { routing: { router, planner }, context: { clock } } = this
    const startedAt = clock.elapsed()
    const asked = { ...query, fresh: call.fresh === true, trace: call.trace === true }
    const run = (): Promise<QueryResult> => call.cancellation.scoped(async scope => {
      const limitMs = planner.pathLimitMs(query, this.verifyOf(call))
      const timer = limitMs === undefined ? undefined : clock.after(limitMs, () => scope.cancel())
      try {
        return await (delegates ? router.delegate(asked, scope) : router.route(asked, scope))
      } finally {
        timer?.cancel()
      }
    })
    const reply = await (query.waitMs > 0 ? run() : this.queued(this.paths, query, call, run))
    call.cancellation.throwIfCancelled()
    if (reply.type === 'answer') this.report(query, call, reply.answer, startedAt, false)
    return reply
  }

  /** Like `path`, for a listener. Returns a refusal if no answer came. */
  async follow (query: Query, call: Call, listener: Listener, delegates: boolean = false): Promise<Refused | undefined> {
    const reply = await this.path(query, call, delegates)
    if (reply.type === 'refusal') return reply
    await listener(reply.answer, this.sourceOf(reply.answer))
    return undefined
  }

  sourceOf ({ steps }: Answer): Source {
    return { id: steps.at(0)?.id ?? this.context.self.id, kind: 'path' }
  }

  /** Sends a copy by each path. Returns a refusal if none was answered. */
  async wide (paths: Path[], query: Query, call: Call, listener: Listener): Promise<Refused | undefined> {
    if (paths.length === 0) return NO_ROUTE
    const startedAt = this.context.clock.elapsed()
    const asked = { ...query, fresh: query.fresh || call.fresh === true, trace: call.trace === true }
    const hear: PathListener = (answer, path) => {
      const { first, isMember } = path
      this.report(query, call, answer, startedAt, true)
      return listener(answer, { id: first.id, kind: isMember && first.isChosen && first.isDirect && !isPolled(query) ? 'member' : 'path', path })
    }
    call.onEvent?.({ type: 'wide', point: query.point })
    const failure = await this.queued(this.wides, query, call, () => this.routing.wideLookup.ask(paths, asked, call.cancellation, hear))
    call.cancellation.throwIfCancelled()
    return failure
  }

  /** By the paper's majority forwarding, where the geometry allows it. */
  async byMajority (query: Query, call: Call, listener: Listener): Promise<Refused | undefined> {
    const { routing: { majority }, context: { clock } } = this
    if (!majority.suits(query)) return NO_ROUTE
    const startedAt = clock.elapsed()
    const reply = await this.queued(this.wides, query, call, () => majority.run({ ...query, fresh: true, nonce: query.nonce ?? this.nonce() }, call.cancellation))
    call.cancellation.throwIfCancelled()
    if (reply.type === 'refusal') return reply
    this.report(query, call, reply.answer, startedAt, true)
    await listener(reply.answer, { id: '', kind: 'majority' })
    return undefined
  }

  /** Why a call that nobody answered failed. */
  errorFor (failure: Refused = SILENT): Error {
    const { ring, links: { mismatches: { current: mismatch } }, standing: { cutOff } } = this
    if (isOverLimit(failure)) return new LimitExceededError(failure.refusal.code, `The request was refused: ${printable(failure.refusal.detail)}`)
    if (ring.peers.length > 0) return new NoPeersError(`No peer answered in time${ring.peers.some(peer => peer.responsive) ? '' : ': this node seems to be cut off'}`)
    if (mismatch !== undefined) return new SettingsMismatchError(`Cannot join the network: ${mismatch}`)
    if (cutOff !== undefined) return new NoPeersError(`This node is cut off from its network: ${cutOff}`)
    return new NoPeersError('Not linked to any Shingle server: dial a peer of the network first')
  }

  /** Each kind of query has a line of its own, so that reads do not wait behind a run of writes and their checks. */
  private async queued<T> (queue: Semaphore, { operation, poll }: Query, { cancellation }: Call, work: () => Promise<T>): Promise<T | Refused> {
    if (queue.waiting >= MAX_QUEUED) return QUEUE_FULL
    return await queue.run<T | Refused>(async () => cancellation.cancelled ? SILENT : await work(), operation + poll)
  }

  private report ({ point, waitMs }: Query, call: Call, { hops, steps }: Answer, startedAt: number, wide: boolean): void {
    const durationMs = this.context.clock.elapsed() - startedAt
    call.onEvent?.({ type: 'answer', point, hops, steps: wide || call.trace === true ? steps : [], wide, waited: waitMs > 0, durationMs })
  }
}
