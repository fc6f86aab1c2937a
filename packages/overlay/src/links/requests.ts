import { Cancellation } from '../util/cancellation.ts'
import { TWO_MESSAGES, WORKING, refusal } from '../wire/bodies.ts'
import type { Calls } from './calls.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Body, Frame } from '../wire/messages.ts'

/** A request that we are working on. It is cancelled when the asker gives up or goes away. */
export class Job extends Cancellation {
  private acknowledged = false

  constructor (readonly from: Peer, private readonly number: number, private readonly calls: Calls) {
    super()
  }

  /** Tells the asker that the reply will take more than a round trip. */
  acknowledge (): void {
    if (this.acknowledged || this.cancelled) return
    this.acknowledged = true
    this.calls.send(this.from, WORKING, 0, this.number)
  }
}

export interface Handlers {
  request(body: Body, job: Job): Body | Promise<Body>
  notice(body: Body, from: Peer): void
}

/** What a request takes from its sender's allowance, roughly in the cost of a lookup. */
function weightOf (body: Body): number {
  const write = body.query?.write
  if (write !== undefined) return 8 + 4 * (write.records.length + write.authors.length) + (write.batch?.keys.length ?? 0) / 4
  if (body.query !== undefined) return body.query.poll === 'nobody' ? 1 : 8
  if (body.obituary !== undefined) return 1 + body.obituary.recipients.length
  return body.probe === undefined ? 8 : 1
}

/** Admits each peer's requests within its limits, and sends the replies. */
export class Requests {
  constructor (private readonly context: Context, private readonly calls: Calls, private readonly handlers: Handlers) {}

  received (peer: Peer, frame: Frame, body: Body): void {
    if (body.cancel !== undefined) return peer.jobs?.get(body.cancel)?.cancel()
    if (!this.admit(peer, frame, body)) return
    if (frame.request === 0) this.handlers.notice(body, peer)
    else if (body === TWO_MESSAGES) this.reply(peer, frame, body)
    else if (peer.jobs?.has(frame.request) !== true) this.serve(peer, frame, body)
  }

  /** Charges the peer for a request, or refuses it by the name of the limit. */
  admit (peer: Peer, frame: Frame, body: Body): boolean {
    const limit = this.exceededLimit(peer, body)
    if (limit === undefined) return true
    this.context.observer.refused(limit)
    if (frame.request !== 0) this.reply(peer, frame, refusal(limit, `a peer takes ${this.context.config.limits[limit]} from each sender`))
    return false
  }

  abandon (peer: Peer): void {
    for (const job of peer.jobs?.values() ?? []) job.cancel()
  }

  reply (peer: Peer, request: Frame, reply: Body): void {
    this.calls.send(peer, reply, 0, request.request, request.bulk)
  }

  private exceededLimit (peer: Peer, body: Body): 'requestsPerSecond' | 'requestsInFlight' | 'watches' | undefined {
    const { limits } = this.context.config
    const now = this.context.clock.elapsed()
    // A second's worth may come at once.
    const spentUntil = Math.max(peer.allowanceAt, now)
    if (spentUntil - now >= 1000) return 'requestsPerSecond'
    if (isWatch(body)) {
      if (peer.watches >= limits.watches) return 'watches'
    } else if (body.probe === undefined && (peer.jobs?.size ?? 0) - peer.watches >= limits.requestsInFlight) {
      return 'requestsInFlight'
    }
    peer.allowanceAt = spentUntil + 1000 * weightOf(body) / limits.requestsPerSecond
    return undefined
  }

  private serve (peer: Peer, frame: Frame, body: Body): void {
    const job = new Job(peer, frame.request, this.calls)
    const failed = (error: unknown): Body => {
      if (!this.context.stopped && !job.cancelled) this.context.observer.fault(error)
      return refusal('failed', 'the peer met an error')
    }
    let result: Body | Promise<Body>
    try {
      result = this.handlers.request(body, job)
    } catch (error) {
      result = failed(error)
    }
    if (!(result instanceof Promise)) return this.reply(peer, frame, result)

    const watches = isWatch(body) ? 1 : 0
    peer.watches += watches
    ;(peer.jobs ??= new Map()).set(frame.request, job)
    const finish = (reply: Body): void => {
      peer.watches -= watches
      peer.jobs?.delete(frame.request)
      if (peer.jobs?.size === 0) peer.jobs = undefined
      if (!job.cancelled) this.reply(peer, frame, reply)
    }
    result.then(finish, (error: unknown) => finish(failed(error)))
  }
}

function isWatch (body: Body): boolean {
  return body.query !== undefined && body.query.waitMs > 0
}
