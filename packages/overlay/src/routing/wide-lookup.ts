import { MAX_QUIET_MS, effortOf, isPlainRead, isPolled, tagOf } from '../records/query.ts'
import { Cancellation } from '../util/cancellation.ts'
import { shuffled } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import { NO_ROUTE, isOverLimit } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import { Ways } from './paths.ts'
import { Timing } from './patience.ts'
import type { Path } from './paths.ts'
import type { Context } from '../context.ts'
import type { Exchange, Calls } from '../links/calls.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Answer, Contact, Query } from '../wire/messages.ts'

const SUSPECT_TIMEOUT_MS = 3 * SECOND_MS
const WIDE_PATHS = 3
const QUIET_ROUND_TRIPS = 2

/** Called for one answer at a time. */
export type PathListener = (answer: Answer, path: Path) => Promise<void>

/**
 * The spam-resistant lookup: copies of a query take many paths at once, and one
 * path of honest nodes is enough, since what comes back is signed.
 */
export class WideLookup {
  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random' | 'self'>,
    private readonly timing: Timing,
    private readonly ways: Ways,
    private readonly calls: Calls
  ) {}

  /** Asks who covers a point, by a few paths that start outside its cover. */
  async findCoverWidely (point: number): Promise<Contact[][]> {
    const query = coverQuery(point)
    const paths = this.ways.to(query).usual.filter(({ isMember }) => !isMember)
    const answers: Contact[][] = []
    await this.ask(shuffled(this.context.random, paths).slice(0, WIDE_PATHS), query, new Cancellation(), async ({ contacts }) => { answers.push(contacts) })
    return answers
  }

  /**
   * Waits until all have answered or seem silent, or until `enough` have and all say the same.
   * Resolves to undefined if any path answered, else to the most telling refusal.
   */
  ask (paths: Path[], query: Query, cancellation: Cancellation, listener: PathListener, enough: number = Infinity): Promise<Refused | undefined> {
    const { context, calls } = this
    const { typicalMs, slowMs, timeoutMs } = this.timing.patience(query)
    // A quarter of all messages would be acknowledgements. With so many paths, one that is slow to go round a silent hop costs little.
    const onwardQuietMs = isPolled(query) ? 0 : Math.min(Math.ceil(QUIET_ROUND_TRIPS * typicalMs), MAX_QUIET_MS)
    const { bulk, workMs } = effortOf(query)
    const visited = [tagOf(context.self.position)]
    const peers = paths.map(({ first }) => first)
    const awaited = new Set(peers)
    const late = new Set(peers.filter(peer => peer.suspect))
    const answers: Answer[] = []
    let failure: Refused | undefined = NO_ROUTE
    let heard: Promise<unknown> = Promise.resolve()
    let unheard = 0
    let patient = true
    let done = false

    return new Promise((resolve, reject) => {
      const started: Exchange[] = []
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
          const isSettled = answers.length >= enough && answers.every(({ print, unsure }) => print === answers[0].print && !unsure)
          if (awaited.size === 0 || isSettled || (hasAnswer && restSeemSilent)) finish()
        })
      }
      const hear = (answer: Answer, path: Path): void => {
        failure = undefined
        answers.push(answer)
        unheard++
        heard = heard.then(async () => {
          unheard--
          if (!done) await listener(answer, path)
        }).catch(error => {
          reject(error)
          finish()
        })
      }
      const timer = context.clock.after(1.5 * slowMs, () => {
        patient = false
        review()
      })

      for (const path of paths) {
        const { first: peer, aim, isMember } = path
        // A member is asked for its own word.
        const poll = isMember && isPlainRead(query) ? Poll.self : query.poll
        const unsigned = poll === Poll.self && query.write !== undefined && peer.isDirect
        const quietMs = isMember ? 0 : onwardQuietMs
        const request: Message = { type: 'query', query: { ...query, visited, aim, poll, unsigned, quietMs } }
        const sentAt = context.clock.elapsed()
        const onLate = (): void => {
          // A peer that has said anything since is busy, not gone.
          if (peer.suspect) late.add(peer)
          review()
        }
        const options = { bulk, workMs: workMs + quietMs, timeoutMs: peer.suspect ? Math.min(timeoutMs, SUSPECT_TIMEOUT_MS) : timeoutMs, onLate }
        started.push(calls.start(peer, request, options, reply => {
          awaited.delete(peer)
          const step = { id: peer.id, index: peer.index, elapsedMs: context.clock.elapsed() - sentAt }
          if (reply.type === 'answer') hear({ ...reply.answer, hops: reply.answer.hops + 1, steps: [step, ...reply.answer.steps] }, path)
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
