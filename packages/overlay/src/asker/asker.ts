import { LimitExceededError, NoPeersError, SettingsMismatchError } from '../errors.ts'
import { UNMETERED } from '../links/uplink.ts'
import { NONCE_BYTES } from '../records/attestation.ts'
import { bytesOfWrite, tagOf } from '../records/query.ts'
import { printable } from '../util/bytes.ts'
import { deferred } from '../util/deferred.ts'
import { Semaphore } from '../util/semaphore.ts'
import { SILENT, isOverLimit, refusal } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Allowance } from '../links/uplink.ts'
import type { Standing } from '../membership/standing.ts'
import type { Verify } from '../options.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Routing } from '../routing/index.ts'
import type { Listener } from '../routing/wide-lookup.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { QueryResult, Refused } from '../wire/message.ts'
import type { Answer, Query, Step } from '../wire/messages.ts'

/** Well within what a peer accepts from us, so that a burst of our own calls waits here and is not refused there. */
const PATHS_AT_ONCE = 256
const WIDE_AT_ONCE = 32
const MAX_QUEUED = 200_000
const QUEUE_FULL = refusal('requestsInFlight', 'too many of our own calls are waiting')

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

/** Returns true when it has what it needs. */
export type AnswerListener = (answer: Answer, wide: boolean) => Promise<boolean>

interface Heard {
  enough: boolean
  /** A refusal, if nobody answered at all. */
  failure: Refused | undefined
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

  /** What a read of records that prove themselves adds when it goes wide. Only `always` pays for a poll. */
  thoroughness (call: Call): Partial<Query> {
    return this.verifyOf(call) === 'always' ? { poll: Poll.all, nonce: this.nonce() } : {}
  }

  /** Asks as the planner says. Returns a refusal if nobody answered at all. */
  async ask (query: Query, call: Call, listener: AnswerListener, widened: Partial<Query> = {}): Promise<Refused | undefined> {
    const { uplink } = this.links.calls
    if (query.write === undefined) return await this.follow(query, call, listener, widened, UNMETERED)
    if (uplink.waiting >= MAX_QUEUED) return QUEUE_FULL
    return await uplink.inTurn(bytesOfWrite(query), allowance => this.follow(query, call, listener, widened, allowance))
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
    const reply = await (query.waitMs > 0 ? run() : this.queued(this.paths, call, run))
    call.cancellation.throwIfCancelled()
    if (reply.type === 'answer') this.report(query, call, reply.answer, startedAt, false)
    return reply
  }

  /** Why a call that nobody answered failed. */
  errorFor (failure: Refused = SILENT): Error {
    const { ring, links: { lastMismatch }, standing: { cutOff } } = this
    if (isOverLimit(failure)) return new LimitExceededError(failure.refusal.code, `The request was refused: ${printable(failure.refusal.detail)}`)
    if (ring.peers.length > 0) return new NoPeersError(`No peer answered in time${ring.peers.some(peer => peer.responsive) ? '' : ': this node seems to be cut off'}`)
    if (lastMismatch !== undefined) return new SettingsMismatchError(`Cannot join the network: ${lastMismatch}`)
    if (cutOff !== undefined) return new NoPeersError(`This node is cut off from its network: ${cutOff}`)
    return new NoPeersError('Not linked to any Shingle server: dial a peer of the network first')
  }

  private async follow (query: Query, call: Call, listener: AnswerListener, widened: Partial<Query>, allowance: Allowance): Promise<Refused | undefined> {
    const { planner } = this.routing
    const plan = planner.plan(query, this.verifyOf(call), allowance)
    const { direct, delegates, widens } = plan
    let failure: Refused | undefined = SILENT
    if (widens !== 'throughout') {
      const heard = direct.length > 0 ? await this.direct(query, direct, call, listener) : await this.onePath(query, call, listener, delegates)
      failure = heard.failure
      if (heard.enough || widens === 'never') return failure
    }
    const hear: Listener = async answer => await listener(answer, true) && widens === 'if-needed'
    const wideFailure = await this.wide({ ...query, ...widened }, call, hear, planner.widest(query, plan, allowance))
    if (failure === undefined || wideFailure === undefined) return undefined
    return isOverLimit(failure) ? failure : wideFailure
  }

  private async wide (query: Query, call: Call, listener: Listener, maxPaths: number): Promise<Refused | undefined> {
    const { majority, wideLookup } = this.routing
    const startedAt = this.context.clock.elapsed()
    const asked = { ...query, fresh: true, trace: call.trace === true }
    const hear: Listener = answer => {
      this.report(query, call, answer, startedAt, true)
      return listener(answer)
    }
    call.onEvent?.({ type: 'wide', point: query.point })
    const failure = await this.queued(this.wides, call, async () => {
      if (majority.suits(asked)) {
        const reply = await majority.run({ ...asked, nonce: asked.nonce ?? this.nonce() }, call.cancellation)
        if (reply.type === 'answer') {
          await hear(reply.answer)
          return undefined
        }
        // Where too many have died for a majority, other paths may still get through.
        if (this.verifyOf(call) === 'always') return reply
      }
      return await wideLookup.run(asked, call.cancellation, hear, maxPaths)
    })
    call.cancellation.throwIfCancelled()
    return failure
  }

  private async onePath (query: Query, call: Call, listener: AnswerListener, delegates: boolean = false): Promise<Heard> {
    const reply = await this.path(query, call, delegates)
    return reply.type === 'refusal' ? { enough: false, failure: reply } : { enough: await listener(reply.answer, false), failure: undefined }
  }

  /** Asks the members that we have links to ourselves, which saves a round trip. The one path still reaches all the others. */
  private async direct (query: Query, members: Peer[], call: Call, listener: AnswerListener): Promise<Heard> {
    const { promise: satisfied, resolve: satisfy } = deferred<void>()
    let enough = false
    const hear = async (answer: Answer): Promise<boolean> => {
      if (!enough && await listener(answer, false)) enough = true
      if (enough) satisfy()
      return enough
    }
    const onEvent: Call['onEvent'] = event => { if (!enough) call.onEvent?.(event) }
    const failures = Promise.all([
      this.onePath({ ...query, asked: members.map(({ position }) => tagOf(position)) }, { ...call, onEvent }, hear).then(({ failure }) => failure),
      this.queued(this.paths, call, () => this.routing.wideLookup.ask(members, { ...query, poll: Poll.self }, call.cancellation, hear))
    ])
    const [byPath, directly] = await Promise.race([failures, satisfied]) ?? []
    call.cancellation.throwIfCancelled()
    return { enough, failure: directly === undefined ? undefined : byPath }
  }

  private async queued<T> (queue: Semaphore, { cancellation }: Call, work: () => Promise<T>): Promise<T | Refused> {
    if (queue.waiting >= MAX_QUEUED) return QUEUE_FULL
    return await queue.run<T | Refused>(async () => cancellation.cancelled ? SILENT : await work())
  }

  private report ({ point, waitMs }: Query, call: Call, { hops, steps }: Answer, startedAt: number, wide: boolean): void {
    call.onEvent?.({ type: 'answer', point, hops, steps, wide, waited: waitMs > 0, durationMs: this.context.clock.elapsed() - startedAt })
  }
}
