import { LimitExceededError, NoPeersError, SettingsMismatchError } from '../errors.ts'
import { NONCE_BYTES } from '../records/attestation.ts'
import { tagOf } from '../records/query.ts'
import { printable } from '../util/bytes.ts'
import { deferred } from '../util/deferred.ts'
import { Semaphore } from '../util/semaphore.ts'
import { SILENT, isOverLimit, refusal } from '../wire/bodies.ts'
import { Poll } from '../wire/messages.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Join } from '../membership/join.ts'
import type { Verify } from '../options.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { MajorityForwarding } from '../routing/majority-forwarding.ts'
import type { Router } from '../routing/router.ts'
import type { Listener, WideLookup } from '../routing/wide-lookup.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { Answer, Body, Query, Step } from '../wire/messages.ts'

/** Well within what a peer accepts from us, so that a burst of our own calls waits here and is not refused there. */
const PATHS_AT_ONCE = 256
const WIDE_AT_ONCE = 32
const MAX_QUEUED = 200_000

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
type AnswerListener = (answer: Answer, wide: boolean) => Promise<boolean>

interface Heard {
  enough: boolean
  /** A refusal, if nobody answered at all. */
  failure: Body | undefined
}

/** Puts our own queries to the network, by one path or by many. */
export class Asker {
  private readonly paths = new Semaphore(PATHS_AT_ONCE)
  private readonly wides = new Semaphore(WIDE_AT_ONCE)

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly join: Join,
    private readonly router: Router,
    private readonly wideLookup: WideLookup,
    private readonly majority: MajorityForwarding
  ) {}

  verifyOf (call: Call): Verify {
    return call.verify ?? this.context.config.verify
  }

  nonce (): Uint8Array {
    return this.context.random.bytes(NONCE_BYTES)
  }

  /** Waits for a join that is under way, or briefly for a first peer. */
  ready (): Promise<void> | undefined {
    return this.join.pending()
  }

  /** Asks as the call's `verify` says. Returns a refusal if nobody answered at all. */
  async ask (query: Query, call: Call, listener: AnswerListener, widened: Partial<Query> = {}): Promise<Body | undefined> {
    const verify = this.verifyOf(call)
    let failure: Body | undefined = SILENT
    if (verify !== 'always') {
      const members = this.router.directMembers(query)
      const heard = members.length > 0 ? await this.direct(query, members, call, listener) : await this.onePath(query, call, listener)
      failure = heard.failure
      if (heard.enough || verify === 'never') return failure
    }
    const wideFailure = await this.wide({ ...query, ...widened }, call, async answer => await listener(answer, true) && verify !== 'always')
    if (failure === undefined || wideFailure === undefined) return undefined
    return isOverLimit(failure) ? failure : wideFailure
  }

  async path (query: Query, call: Call): Promise<Body> {
    const { router, context: { clock } } = this
    const startedAt = clock.elapsed()
    const asked = { ...query, fresh: call.fresh === true, trace: call.trace === true }
    const run = (): Promise<Body> => call.cancellation.scoped(async scope => {
      // A path that is this slow is probably in a liar's hands, and there are other ways to ask.
      const { slowMs } = router.patienceFor(query)
      const timer = this.verifyOf(call) === 'never' ? undefined : clock.after(query.waitMs + 3 * (slowMs - query.waitMs), () => scope.cancel())
      try {
        return await router.route(asked, scope)
      } finally {
        timer?.cancel()
      }
    })
    const reply = await (query.waitMs > 0 ? run() : this.queued(this.paths, call, run))
    call.cancellation.throwIfCancelled()
    if (reply.answer !== undefined) this.report(query, call, reply.answer, startedAt, false)
    return reply
  }

  async wide (query: Query, call: Call, listener: Listener): Promise<Body | undefined> {
    const startedAt = this.context.clock.elapsed()
    const asked = { ...query, fresh: true, trace: call.trace === true }
    const hear: Listener = answer => {
      this.report(query, call, answer, startedAt, true)
      return listener(answer)
    }
    call.onEvent?.({ type: 'wide', point: query.point })
    const failure = await this.queued(this.wides, call, async () => {
      if (this.majority.suits(asked)) {
        const { answer, ...refused } = await this.majority.run({ ...asked, nonce: asked.nonce ?? this.nonce() }, call.cancellation)
        if (answer !== undefined) await hear(answer)
        // Where too many have died for a majority, other paths may still get through.
        if (answer !== undefined || this.verifyOf(call) === 'always') return answer === undefined ? refused : undefined
      }
      return await this.wideLookup.run(asked, call.cancellation, hear)
    })
    call.cancellation.throwIfCancelled()
    return failure
  }

  errorFor (failure: Body | undefined): Error {
    const { code = 'silent', detail = '' } = failure?.refusal ?? {}
    if (isOverLimit(failure)) return new LimitExceededError(code, `The request was refused: ${printable(detail)}`)
    if (this.ring.peers.length > 0) return new NoPeersError('No peer answered in time')
    const { lastMismatch } = this.links
    if (lastMismatch !== undefined) return new SettingsMismatchError(`Cannot join the network: ${lastMismatch}`)
    return new NoPeersError('Not linked to any Shingle server: dial a peer of the network first')
  }

  private async onePath (query: Query, call: Call, listener: AnswerListener): Promise<Heard> {
    const { answer, ...refused } = await this.path(query, call)
    return answer === undefined ? { enough: false, failure: refused } : { enough: await listener(answer, false), failure: undefined }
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
      this.queued(this.paths, call, () => this.wideLookup.ask(members, { ...query, poll: Poll.self }, call.cancellation, hear))
    ])
    const [byPath, directly] = await Promise.race([failures, satisfied]) ?? []
    call.cancellation.throwIfCancelled()
    return { enough, failure: directly === undefined ? undefined : byPath }
  }

  private async queued<T> (queue: Semaphore, { cancellation }: Call, work: () => Promise<T>): Promise<T | Body> {
    if (queue.waiting >= MAX_QUEUED) return refusal('requestsInFlight', 'too many of our own calls are waiting')
    return await queue.run<T | Body>(async () => cancellation.cancelled ? SILENT : await work())
  }

  private report ({ point, waitMs }: Query, call: Call, { hops, steps }: Answer, startedAt: number, wide: boolean): void {
    call.onEvent?.({ type: 'answer', point, hops, steps, wide, waited: waitMs > 0, durationMs: this.context.clock.elapsed() - startedAt })
  }
}
