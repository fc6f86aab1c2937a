import { effortOf, tagOf } from '../records/query.ts'
import { SECOND_MS } from '../util/time.ts'
import { NO_ROUTE, isOverLimit } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import type { Planner } from './planner.ts'
import type { Router } from './router.ts'
import type { Context } from '../context.ts'
import type { Call, Calls } from '../links/calls.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'

const SUSPECT_TIMEOUT_MS = 3 * SECOND_MS

/** Returns true when it has heard enough. Called for one answer at a time. */
export type Listener = (answer: Answer) => Promise<boolean>

/**
 * The spam-resistant lookup: copies of a query take many paths at once, and one
 * path of honest nodes is enough, since what comes back is signed.
 */
export class WideLookup {
  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly planner: Planner,
    private readonly calls: Calls,
    private readonly router: Router
  ) {}

  /** Resolves to undefined if any path answered, else to the most telling refusal. */
  async run (query: Query, cancellation: Cancellation, listener: Listener, maxPaths: number): Promise<Refused | undefined> {
    const { ring, planner, context: { self } } = this
    if (!planner.knowsCover(query) || ring.coverOf(query.point).length > maxPaths) {
      const hops = planner.wideHops(query).sort((a, b) => Number(a.suspect) - Number(b.suspect))
      return await this.ask(hops.slice(0, maxPaths), query, cancellation, listener)
    }

    const reply = await this.router.answerHere({ ...query, poll: query.poll === Poll.nobody ? Poll.nobody : Poll.all }, cancellation)
    if (reply.type === 'refusal') return reply
    if (await listener(reply.answer) || query.poll !== Poll.nobody) return undefined
    await this.ask(ring.coverOf(query.point), { ...query, poll: Poll.self, size: self.scale.size }, cancellation, listener)
    return undefined
  }

  /** Sends a copy to each peer, and waits until all have answered or seem silent. */
  ask (peers: Peer[], query: Query, cancellation: Cancellation, listener: Listener): Promise<Refused | undefined> {
    const { context, calls } = this
    const { slowMs, timeoutMs } = this.planner.patience(query)
    const { bulk, workMs } = effortOf(query)
    const request: Message = { type: 'query', query: { ...query, visited: [...query.visited, tagOf(context.self.position)] } }
    const awaited = new Set(peers)
    const late = new Set(peers.filter(peer => peer.suspect))
    let failure: Refused | undefined = NO_ROUTE
    let heard: Promise<unknown> = Promise.resolve()
    let unheard = 0
    let patient = true
    let done = false

    return new Promise((resolve, reject) => {
      const started: Call[] = []
      const finish = (): void => {
        if (done) return
        done = true
        timer.cancel()
        cancellation.off(finish)
        for (const call of started) calls.cancel(call)
        resolve(failure)
      }
      const review = (): void => {
        heard = heard.then(() => {
          // Answers that came together are still queued, and each is followed by a review of its own.
          if (unheard > 0) return
          const hasAnswer = failure === undefined
          const restSeemSilent = !patient || [...awaited].every(peer => late.has(peer))
          if (awaited.size === 0 || (hasAnswer && restSeemSilent)) finish()
        })
      }
      const hear = (answer: Answer): void => {
        failure = undefined
        unheard++
        heard = heard.then(async () => {
          unheard--
          if (!done && await listener(answer)) finish()
        }).catch(error => {
          reject(error)
          finish()
        })
      }
      const timer = context.clock.after(1.5 * slowMs, () => {
        patient = false
        review()
      })

      for (const peer of peers) {
        const sentAt = context.clock.elapsed()
        const onLate = (): void => {
          // A peer that has said anything since is busy, not gone.
          if (peer.suspect) late.add(peer)
          review()
        }
        const options = { bulk, workMs, timeoutMs: peer.suspect ? Math.min(timeoutMs, SUSPECT_TIMEOUT_MS) : timeoutMs, onLate }
        started.push(calls.start(peer, request, options, reply => {
          awaited.delete(peer)
          const step = { id: peer.id, index: peer.index, elapsedMs: context.clock.elapsed() - sentAt }
          if (reply.type === 'answer') hear({ ...reply.answer, hops: reply.answer.hops + 1, steps: [step, ...reply.answer.steps] })
          else if (failure !== undefined && reply.type === 'refusal' && isOverLimit(reply)) failure = reply
          review()
        }))
      }
      cancellation.on(finish)
      review()
      context.lifetime.background(heard)
    })
  }
}
