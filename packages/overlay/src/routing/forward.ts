import { effortOf, isPlainRead, tagOf } from '../records/query.ts'
import { Peer } from '../ring/peer.ts'
import { positionOf } from '../ring/point.ts'
import { NO_ROUTE, SILENT, answered, isOverLimit, isRefused } from '../wire/message.ts'
import { isWorthRacing } from './patience.ts'
import type { Context } from '../context.ts'
import type { Hop } from '../geometry/target.ts'
import type { Exchange } from '../links/calls.ts'
import type { Links } from '../links/links.ts'
import type { Timer } from '../ports.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { Message, QueryResult, Refused } from '../wire/message.ts'
import type { Answer, Query, Walk } from '../wire/messages.ts'
import type { Patience } from './patience.ts'

const MAX_ATTEMPTS = 16
/** A dial takes four or five round trips, and the greeting one more. */
export const DIAL_ROUND_TRIPS = 7

/**
 * One node's part in a recursive lookup. It tries the next hops in order, and
 * when one is late it tries the next too, without giving up on the first.
 * It resolves once, and no timer of its own outlives that.
 */
export class Forward {
  private readonly calls = new Set<Exchange>()
  private readonly timers: Timer[] = []
  private readonly tried: string[] = []
  /** Peers that have missed a reply wait until the others are used up. */
  private readonly doubtful: Hop[] = []
  /** Taken from the hops, and not tried yet. */
  private upcoming: Hop | undefined = undefined
  private outstanding = 0
  private failure: Refused = NO_ROUTE
  private resolve: ((reply: QueryResult) => void) | undefined = undefined

  /** Only the `origin` retries after a path has failed further on. If every hop did, the retries would multiply. */
  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'observer'>,
    private readonly links: Links,
    private readonly query: Query,
    private readonly hops: Iterator<Hop>,
    private readonly origin: boolean,
    private readonly patience: Patience
  ) {}

  run (cancellation: Cancellation): Promise<QueryResult> {
    return new Promise(resolve => {
      const giveUp = (): void => this.finish(SILENT)
      this.resolve = reply => {
        cancellation.off(giveUp)
        resolve(reply)
      }
      cancellation.on(giveUp)
      if (this.origin) this.after(this.patience.timeoutMs, giveUp)
      this.tryNext()
    })
  }

  private tryNext (): void {
    if (this.resolve === undefined) return
    const hop = this.peek()
    this.upcoming = undefined
    if (hop === undefined) {
      if (this.outstanding === 0) this.finish(this.failure)
      return
    }
    this.tried.push(hop.to.id)
    this.outstanding++
    let movedOn = false
    const moveOn = (): void => {
      if (movedOn) return
      movedOn = true
      this.tryNext()
    }
    const peer = this.links.peers.get(hop.to.id)
    if (peer?.open === true) this.send(peer, hop.walk, moveOn)
    else this.context.lifetime.background(this.dial(hop, moveOn))
  }

  private peek (): Hop | undefined {
    if (this.tried.length >= MAX_ATTEMPTS) return undefined
    this.upcoming ??= this.nextHop()
    return this.upcoming
  }

  private nextHop (): Hop | undefined {
    for (let next = this.hops.next(); next.done !== true; next = this.hops.next()) {
      const { to } = next.value
      const position = to instanceof Peer ? to.position : positionOf(to.id, to.index) ?? 0
      if (this.tried.includes(to.id) || this.query.visited.includes(tagOf(position))) continue
      if (this.links.peers.get(to.id)?.suspect !== true) return next.value
      if (this.doubtful.length < 3 && !this.doubtful.some(hop => hop.to.id === to.id)) this.doubtful.push(next.value)
    }
    return this.doubtful.shift()
  }

  private async dial ({ to, walk }: Hop, moveOn: () => void): Promise<void> {
    const late = this.after(Math.max(250, DIAL_ROUND_TRIPS * this.patience.typicalMs), () => {
      this.context.observer.detoured(this.query.point)
      moveOn()
    })
    const peer = await this.links.open(to, { urgent: true })
    late.cancel()
    if (this.resolve === undefined) return
    if (peer?.serving === true) this.send(peer, walk, moveOn)
    else this.failed(SILENT, moveOn)
  }

  private send (peer: Peer, walk: Walk | undefined, moveOn: () => void): void {
    const { query, patience, context: { clock, observer } } = this
    const { bulk, workMs } = effortOf(query)
    const sentAt = clock.elapsed()
    const onLate = (): void => {
      observer.detoured(query.point)
      moveOn()
    }
    const request: Message = { type: 'query', query: walk === query.walk ? query : { ...query, walk } }
    const options = { bulk, workMs: bulk ? workMs : query.quietMs || undefined, timeoutMs: patience.timeoutMs, onLate }
    const call = this.links.calls.start(peer, request, options, reply => {
      if (reply.type === 'answer') this.finish(answered(this.through(peer, reply.answer, clock.elapsed() - sentAt)))
      else this.failed(reply, !this.origin && (call.acknowledged || isRefused(reply, 'no-route')) ? () => {} : moveOn)
    })
    this.calls.add(call)
    if (this.origin) this.after(patience.slowMs, moveOn)
    const races = this.origin && isWorthRacing(peer, this.tried.length, patience)
    if (isPlainRead(query)) this.after(races ? 0 : peer.usualWaitMs + query.quietMs, () => this.hedge(call, moveOn))
  }

  /** Another open link costs so little that we need not wait until the first seems silent. */
  private hedge (call: Exchange, moveOn: () => void): void {
    if (call.acknowledged || this.links.peers.get(this.peek()?.to.id ?? '')?.responsive !== true) return
    // The call outlives the lookup, or we would never learn that its peer is slower than we thought, or gone.
    this.calls.delete(call)
    moveOn()
  }

  private through ({ id, index }: Peer, answer: Answer, elapsedMs: number): Answer {
    // The origin always learns whose word it has.
    const steps = this.query.trace || this.origin ? [{ id, index, elapsedMs }, ...answer.steps.slice(0, 62)] : []
    return { ...answer, hops: Math.min(answer.hops, 254) + 1, steps }
  }

  private failed (reply: Message, moveOn: () => void): void {
    // A named limit tells the caller more than that no way was found.
    if (reply.type === 'refusal' && isOverLimit(reply)) this.failure = reply
    this.outstanding--
    moveOn()
    if (this.outstanding === 0) {
      if (this.origin) this.tryNext()
      else this.finish(this.failure)
    }
  }

  private after (delayMs: number, callback: () => void): Timer {
    const timer = this.context.clock.after(delayMs, callback)
    this.timers.push(timer)
    return timer
  }

  private finish (reply: QueryResult): void {
    const { resolve } = this
    if (resolve === undefined) return
    this.resolve = undefined
    for (const timer of this.timers) timer.cancel()
    for (const call of this.calls) this.links.calls.cancel(call)
    resolve(reply)
  }
}
