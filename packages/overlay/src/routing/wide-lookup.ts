import { background } from '../context.ts'
import { effortOf, tagOf } from '../records/query.ts'
import { byNearness } from '../ring/peer.ts'
import { shuffled, spread } from '../util/lists.ts'
import { NO_ROUTE, isOverLimit } from '../wire/bodies.ts'
import { Poll } from '../wire/messages.ts'
import type { Router } from './router.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Call, Calls } from '../links/calls.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { Answer, Body, Query } from '../wire/messages.ts'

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
    private readonly table: Table,
    private readonly calls: Calls,
    private readonly router: Router
  ) {}

  /** Resolves to undefined if any path answered, else to the most telling refusal. */
  async run (query: Query, cancellation: Cancellation, listener: Listener): Promise<Body | undefined> {
    const { ring, router, context: { self } } = this
    if (!router.isForUs(query) || ring.shortEnds().length > 0) return await this.ask(this.firstHops(query), query, cancellation, listener)

    // We know this cover at first hand, so no path needs trusting.
    const { answer, ...failure } = await router.route({ ...query, poll: query.poll === Poll.nobody ? Poll.nobody : Poll.all, deferrals: 255 }, cancellation)
    if (answer === undefined) return failure
    if (await listener(answer) || query.poll !== Poll.nobody) return undefined
    await this.ask(ring.coverOf(query.point), { ...query, poll: Poll.self, size: self.scale.size }, cancellation, listener)
    return undefined
  }

  /** Sends a copy to each peer, and waits until all have answered or seem silent. */
  ask (peers: Peer[], query: Query, cancellation: Cancellation, listener: Listener): Promise<Body | undefined> {
    const { context, calls } = this
    const { slowMs, timeoutMs } = this.router.patienceFor(query)
    const { bulk, workMs } = effortOf(query)
    const body = { query: { ...query, visited: [...query.visited, tagOf(context.self.position)] } }
    const awaited = new Set(peers)
    const late = new Set(peers.filter(peer => peer.suspect))
    let failure: Body | undefined = NO_ROUTE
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
          if (awaited.size === 0 || (failure === undefined && (!patient || [...awaited].every(peer => late.has(peer))))) finish()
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
        started.push(calls.start(peer, body, { bulk, workMs, timeoutMs: peer.suspect ? Math.min(timeoutMs, 3000) : timeoutMs, onLate }, reply => {
          const { answer } = reply
          awaited.delete(peer)
          const step = { id: peer.id, index: peer.index, elapsedMs: context.clock.elapsed() - sentAt }
          if (answer !== undefined) hear({ ...answer, hops: answer.hops + 1, steps: [step, ...answer.steps] })
          else if (failure !== undefined && isOverLimit(reply)) failure = reply
          review()
        }))
      }
      cancellation.on(finish)
      review()
      background(context, heard)
    })
  }

  /** Neighbours' tables differ from ours and from each other's, so their paths share few nodes. */
  private firstHops (query: Query): Peer[] {
    const { ring, table, context: { self, random } } = this
    const { replication } = self.scale
    const members = ring.coverOf(query.point, true).filter(peer => peer.kept).sort(byNearness)
    // With one digit a path has two nodes, so far fewer paths give the same odds. An absent key waits for them all, so we take the nearest.
    const short = self.serving && table.geometry.hops === 1
    const others = short
      ? shuffled(random, ring.neighbours).sort((a, b) => Number(a.suspect) - Number(b.suspect) || byNearness(a, b))
      : [...spread(ring.neighbours, 3 * replication), ...spread(table.peers().filter(peer => !peer.isNeighbour), replication)]
    const peers = new Set([...spread(members, 2 * replication), ...others, ...(others.length < replication ? ring.peers : [])])
    return [...peers].filter(peer => peer.open).slice(0, short ? replication + 2 : 6 * replication)
  }
}
