import { isPolled } from '../records/query.ts'
import { Cancellation } from '../util/cancellation.ts'
import { TWO_MESSAGES, WORKING, refusal } from '../wire/message.ts'
import type { Calls } from './calls.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { Frame } from '../wire/messages.ts'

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
    this.calls.reply(this.from, { request: this.number, bulk: false }, WORKING)
  }
}

export interface Handlers {
  request(message: Message, job: Job): Message | Promise<Message>
  notice(message: Message, from: Peer): void
}

/** A poll spends our own allowance with every member. At this price, one peer cannot spend it all. */
const POLL_PRICE = 2

const priceOf = (message: Message): number => message.type === 'query' && isPolled(message.query) ? POLL_PRICE : 1

/** What a request takes from its sender's allowance, roughly in the cost of a lookup. */
function weightOf (message: Message): number {
  switch (message.type) {
    case 'query': {
      const { write, nonce } = message.query
      if (write === undefined) return nonce === undefined && !isPolled(message.query) ? 1 : 8
      return 8 + 4 * (write.records.length + write.authors.length) + (write.batch?.keys.length ?? 0) / 4
    }
    case 'obituary': return 1 + message.obituary.recipients.length
    case 'presenceNews': return 1 + message.presenceNews.recipients.length
    // Each peer that is sought may cost a challenge, and unless we answer alone, a question to each member.
    case 'seek': return 1 + message.seek.ids.length * (message.seek.alone ? 1 : 8)
    case 'challenge':
    case 'probe': return 1
    case 'carried': return 1 + (message.carried.frame?.length ?? 0) / 4096
    default: return 8
  }
}

/** Admits each peer's requests within its limits, and sends the replies. A request is answered at most once, and `peer.jobs` has those in hand. */
export class Requests {
  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer'>,
    private readonly calls: Calls,
    private readonly handlers: Handlers
  ) {}

  received (peer: Peer, frame: Frame, message: Message): void {
    if (message.type === 'cancel') return peer.jobs?.get(message.cancel)?.cancel()
    if (!this.admit(peer, frame, message)) return
    if (frame.request === 0) this.handlers.notice(message, peer)
    else if (message === TWO_MESSAGES) this.calls.reply(peer, frame, message)
    else if (peer.jobs?.has(frame.request) !== true) this.serve(peer, frame, message)
  }

  /** Charges the peer for a request, or refuses it by the name of the limit. */
  admit (peer: Peer, frame: Frame, message: Message): boolean {
    const limit = this.exceededLimit(peer, message)
    if (limit === undefined) return true
    this.context.observer.refused(limit)
    if (frame.request !== 0) this.calls.reply(peer, frame, refusal(limit, `a peer takes ${this.context.config.limits[limit]} from each sender`))
    return false
  }

  private exceededLimit (peer: Peer, message: Message): 'requestsPerSecond' | 'requestsInFlight' | 'watches' | undefined {
    const { limits } = this.context.config
    const now = this.context.clock.elapsed()
    // A second's worth may come at once.
    const spentUntil = Math.max(peer.allowanceAt, now)
    if (spentUntil - now >= 1000) return 'requestsPerSecond'
    const inFlight = (peer.jobs?.size ?? 0) - peer.watches
    if (isWatch(message)) {
      if (peer.watches >= limits.watches) return 'watches'
    } else if (message.type !== 'probe' && message.type !== 'carried' && inFlight * priceOf(message) >= limits.requestsInFlight) {
      return 'requestsInFlight'
    }
    peer.allowanceAt = spentUntil + 1000 * priceOf(message) * weightOf(message) / limits.requestsPerSecond
    return undefined
  }

  private serve (peer: Peer, frame: Frame, message: Message): void {
    const job = new Job(peer, frame.request, this.calls)
    const failed = (error: unknown): Message => {
      if (!this.context.lifetime.ended && !job.cancelled) this.context.observer.fault(error)
      return refusal('failed', 'the peer met an error')
    }
    let result: Message | Promise<Message>
    try {
      result = this.handlers.request(message, job)
    } catch (error) {
      result = failed(error)
    }
    if (!(result instanceof Promise)) return this.calls.reply(peer, frame, result)

    const watches = isWatch(message) ? 1 : 0
    peer.watches += watches
    ;(peer.jobs ??= new Map()).set(frame.request, job)
    const finish = (reply: Message): void => {
      peer.watches -= watches
      peer.jobs?.delete(frame.request)
      if (peer.jobs?.size === 0) peer.jobs = undefined
      if (!job.cancelled) this.calls.reply(peer, frame, reply)
    }
    result.then(finish, (error: unknown) => finish(failed(error)))
  }
}

function isWatch (message: Message): boolean {
  return message.type === 'query' && message.query.waitMs > 0
}
