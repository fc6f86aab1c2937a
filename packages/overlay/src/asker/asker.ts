import { LimitExceededError, NoPeersError, SettingsMismatchError } from '../errors.ts'
import { NONCE_BYTES } from '../records/attestation.ts'
import { isPolled } from '../records/query.ts'
import { toMember } from '../routing/paths.ts'
import { printable } from '../util/bytes.ts'
import { Semaphore } from '../util/semaphore.ts'
import { sleep, within } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import { NO_ROUTE, SILENT, isOverLimit, refusal } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import { unwatched } from './call.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Standing } from '../membership/standing.ts'
import type { Verify } from '../options.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Routing } from '../routing/index.ts'
import type { Path } from '../routing/paths.ts'
import type { PathListener } from '../routing/wide-lookup.ts'
import type { QueryResult, Refused } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'
import type { Call, Source } from './call.ts'
import type { Plan, Send } from './step.ts'

/** Well within what a peer accepts from us, so that a burst of our own calls waits here and is not refused there. */
const PATHS_AT_ONCE = 256
const WIDE_AT_ONCE = 192
const MAX_QUEUED = 200_000
const QUEUE_FULL = refusal('requestsInFlight', 'too many of our own calls are waiting')

export type Listener = (answer: Answer, source: Source) => Promise<void>

/** Of two ways to ask: undefined if either was answered. A named limit tells the caller more than silence does. */
export function eitherFailure (a: Refused | undefined, b: Refused | undefined): Refused | undefined {
  if (a === undefined || b === undefined) return undefined
  return isOverLimit(a) ? a : b
}

/** Puts our own queries to the network, by one path or by many. No more are out at once than a peer accepts from us. */
export class Asker {
  private readonly paths = new Semaphore(PATHS_AT_ONCE)
  private readonly wides = new Semaphore(WIDE_AT_ONCE)
  private brokenLinks = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly standing: Standing,
    private readonly routing: Routing
  ) {
    links.broken.on(() => this.brokenLinks++)
  }

  get isCutOff (): boolean {
    return this.standing.cutOff !== undefined
  }

  get nodesOnPath (): number {
    return this.routing.ways.nodesOnPath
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

  /** Links may have closed unnoticed, as during a suspension. So work that fails while links break is done once more, over new ones. */
  async despiteBreaks<T> (work: () => Promise<T>, isUnanswered: (result: T) => boolean = () => false): Promise<T> {
    const before = this.brokenLinks
    try {
      const result = await work()
      if (this.brokenLinks === before || !isUnanswered(result)) return result
    } catch (error) {
      if (this.brokenLinks === before || !(error instanceof NoPeersError)) throw error
    }
    await this.ready()
    return await work()
  }

  /** Takes a plan's steps, for reads and writes alike. Resolves to a refusal if nobody answered the query at all. */
  async run (plan: Plan, call: Call, listener: (answer: Answer, source: Source, send: Send) => Promise<void>): Promise<Refused | undefined> {
    const { context: { clock }, links: { calls: { uplink } } } = this
    const outcomes: Array<Promise<Refused | undefined>> = []
    for (let round = 0, step = plan(0); step !== undefined; step = plan(++round)) {
      const { sends, bytes, limitMs } = step
      if (bytes !== undefined && uplink.waiting >= MAX_QUEUED) return QUEUE_FULL
      const release = bytes === undefined ? undefined : await uplink.reserve(bytes)
      const sent = sends.map(send => this.send(send, call, (answer, source) => listener(answer, source, send)))
      const copies = sent.filter((_, i) => sends[i].by !== 'roll-call')
      outcomes.push(...copies)
      if (release !== undefined) void Promise.allSettled(copies).then(release)
      if (limitMs === undefined) {
        await Promise.all(sent)
      } else {
        await within(clock, limitMs, Promise.all(sent))
        // A caller that has its answer goes on before the next step takes the processor.
        await sleep(clock, 0)
      }
    }
    return (await Promise.all(outcomes)).reduce(eitherFailure, NO_ROUTE)
  }

  /** For a read that one path may settle. A newcomer does not wait to find its place, but has its contact pass the query on. */
  async followAtOnce (query: Query, call: Call, listener: Listener): Promise<Refused | undefined> {
    const pending = this.standing.pendingContact()
    if (pending !== undefined) await pending
    return await this.follow(query, call, listener, this.standing.isJoining)
  }

  /** With `delegates`, another member answers even if we could. */
  async path (query: Query, call: Call, delegates: boolean = false): Promise<QueryResult> {
    const { routing: { router, timing }, context: { clock } } = this
    const startedAt = clock.elapsed()
    const asked = { ...query, fresh: call.fresh === true, trace: call.trace === true }
    const run = (): Promise<QueryResult> => call.cancellation.scoped(async scope => {
      // With `never` there is no other way to ask, so the one path gets all the time there is.
      const timer = this.verifyOf(call) === 'never' ? undefined : clock.after(timing.pathLimitMs(query), () => scope.cancel())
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
  async wide (paths: Path[], query: Query, call: Call, listener: Listener, enough?: number): Promise<Refused | undefined> {
    if (paths.length === 0) return NO_ROUTE
    const startedAt = this.context.clock.elapsed()
    const asked = { ...query, fresh: query.fresh || call.fresh === true, trace: call.trace === true }
    const hear: PathListener = (answer, path) => {
      const { first, isMember } = path
      this.report(query, call, answer, startedAt, true)
      return listener(answer, { id: first.id, kind: isMember && first.isChosen && first.isDirect && !isPolled(query) ? 'member' : 'path', path })
    }
    call.onEvent?.({ type: 'wide', point: query.point })
    const failure = await this.queued(this.wides, query, call, () => this.routing.wideLookup.ask(paths, asked, call.cancellation, hear, enough))
    call.cancellation.throwIfCancelled()
    return failure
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

  private send (send: Send, call: Call, listener: Listener): Promise<Refused | undefined> {
    const { query } = send
    switch (send.by) {
      case 'route': return this.follow(query, call, listener, send.delegates)
      case 'paths': return this.wide(send.paths, query, call, listener, send.enough)
      case 'links': return this.wide(send.members.map(toMember), { ...query, poll: Poll.self }, unwatched(), listener)
      case 'roll-call': return this.wide(send.paths, { ...coverQuery(query.point), span: query.span, brief: true }, unwatched(), listener)
    }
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
