import { ClockSkewError, NoPeersError } from '../errors.ts'
import { unreachedByWrite } from '../records/quorum.ts'
import { MEMBERS_NEEDED } from '../routing/paths.ts'
import { backoffMs, SECOND_MS, sleep } from '../util/time.ts'
import { Operation } from '../wire/messages.ts'
import { firstReadStep, provesAbsence, secondReadStep, showsNewest } from './read-plan.ts'
import type { Backoff } from '../util/time.ts'
import type { Asker, Listener } from './asker.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Routing } from '../routing/index.ts'
import type { Path } from '../routing/paths.ts'
import type { Stored } from '../store/index.ts'
import type { Refused } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'
import type { Call } from './call.ts'
import type { Heard, Progress, Read } from './read-plan.ts'
import type { Plan } from './step.ts'

/** How long a search waits for holders that are still fetching their records. */
const UNSURE_MS = 5 * SECOND_MS
const ASK_AGAIN: Backoff = { firstMs: 100, slowestMs: SECOND_MS }

export interface Search extends Pick<Read, 'poll' | 'isLacking'> {
  hear: Listener
  /** Whether the answers so far hold something to tell the caller. */
  hasFound(): boolean
  /** By default, anything found will do. */
  progress?(): Progress
}

/** Whether a read can end: now, only when there is no time left to hear others, or not on these answers. */
type Verdict = 'final' | 'last resort' | 'undecided'

type Below = Pick<Linked, 'ring' | 'clocks'> & Pick<Routing, 'ways'> & Pick<Holder, 'member'> & Pick<Stored, 'disk'>

const progressOf = (search: Search): Progress => search.progress?.() ?? (search.hasFound() ? 'found' : 'lacking')

/**
 * Reads a key as `read-plan.ts` says, until the answers prove something. It ends with nothing found only if a holder that would know has
 * said so, and with a version of a value only if holders that would have a newer one have answered.
 */
export class Searcher {
  constructor (
    private readonly context: Context<'clock' | 'self'>,
    private readonly asker: Asker,
    private readonly standing: Standing,
    private readonly below: Below
  ) {}

  async search (query: Query, call: Call, search: Search): Promise<void> {
    await this.asker.despiteBreaks(() => this.untilProven(query, call, search))
  }

  /** Reads our own copy, and takes the plan's steps once. Returns a refusal if nobody answered at all. */
  async ask (query: Query, call: Call, search: Search): Promise<Refused | undefined> {
    const { asker, below: { ways }, context: { self } } = this
    const read: Read = { query, verify: asker.verifyOf(call), paths: ways.to(query), poll: search.poll, isLacking: search.isLacking }
    const own = read.verify === 'never' ? undefined : await this.readOwn(query)
    if (own !== undefined) await search.hear(own, { id: self.id, kind: 'member' })
    const first = { answered: 0, unsure: [] as Path[], hasOwn: own !== undefined }
    const plan: Plan = round => {
      if (round === 0) return firstReadStep(read)
      return round === 1 ? secondReadStep(read, { ...first, progress: progressOf(search) }) : undefined
    }
    const failure = await asker.run(plan, call, async (answer, source) => {
      first.answered++
      if (answer.unsure && source.path?.isMember === true) first.unsure.push(source.path)
      await search.hear(answer, source)
    })
    return first.hasOwn ? undefined : failure
  }

  /** Whether a few members agree with one's empty answer. In a settled cover all hold the same, so the rest need not be asked. */
  async confirmsEmpty (query: Query, call: Call, empty: Answer): Promise<boolean> {
    const isEmpty = (answer: Answer): boolean => answer.hops <= 1 && answer.records.length === 0 && !answer.more && this.isConclusive(query.point, answer)
    const asked = isEmpty(empty) && this.standing.isStable(query.point) ? this.membersToConfirm(query, this.asker.sourceOf(empty).id) : []
    let agreeing = 0
    await this.asker.wide(asked, query, call, async answer => { agreeing += Number(isEmpty(answer)) })
    return asked.length > 0 && agreeing === asked.length
  }

  /** Whether what an answer lacks is news of the key, and not only of us. */
  isConclusive (point: number, { hops, unsure }: Answer): boolean {
    return !unsure && !this.below.clocks.mayMislead && (hops > 0 || this.isInTouch(point))
  }

  private async untilProven (query: Query, call: Call, search: Search): Promise<void> {
    const { context: { clock }, below: { clocks } } = this
    const deadline = clock.elapsed() + UNSURE_MS
    for (let tries = 0; ; tries++) {
      const wasOff = clocks.isOff
      const heard = await this.attempt(query, call, search)
      // Records that came while our clock was off were turned down, even if it has been put right since.
      if (!search.hasFound() && (wasOff || clocks.isOff)) throw new ClockSkewError(`Cannot tell which records are current: ${clocks.complaint}`)
      const verdict = this.judge(query, call, search, heard)
      const pauseMs = backoffMs(ASK_AGAIN, tries)
      const isTimeUp = clock.elapsed() + pauseMs > deadline
      if (verdict === 'final' || (verdict === 'last resort' && isTimeUp)) return
      if (isTimeUp && this.asker.isCutOff) throw this.asker.errorFor()
      if (isTimeUp) throw new NoPeersError("None of the key's holders can tell yet: they are still fetching their records, or are cut off")
      await call.cancellation.race(sleep(clock, pauseMs))
    }
  }

  /** Enough, over our own links, to include an honest member and one that any acknowledged write has reached. None if we have too few. */
  private membersToConfirm (query: Query, heard: string): Path[] {
    const { context: { self }, below: { ring, ways } } = this
    const cover = ring.coverOf(query.point)
    const counts = heard === self.id || cover.some(peer => peer.id === heard && peer.isFirstHand)
    const unreached = unreachedByWrite(cover.length + Number(ring.covers(query.point)), self.scale)
    const needed = Math.max(MEMBERS_NEEDED, unreached + 1) - Number(counts)
    const { usual, members } = ways.to(query)
    const others = [...usual, ...members].filter(({ first, isMember }) => isMember && first.isFirstHand && first.id !== heard)
    return others.length < needed ? [] : others.slice(0, needed)
  }

  /** Undefined if we are no member, or our disk has stalled. */
  private async readOwn (query: Query): Promise<Answer | undefined> {
    const { ring, member, disk } = this.below
    if (!ring.covers(query.point)) return undefined
    return await disk.unlessStalled(async () => query.operation === Operation.findCover ? member.cover(query) : await member.read(query))
  }

  private async attempt (query: Query, call: Call, search: Search): Promise<Heard> {
    const [others, sureOthers] = [new Set<string>(), new Set<string>()]
    let own: Heard['own']
    const hear: Listener = async (answer, source) => {
      if (answer.hops > 0) others.add(source.id)
      if (answer.hops > 0 && !answer.unsure) sureOthers.add(source.id)
      if (answer.hops === 0 && own !== 'sure') own = answer.unsure ? 'unsure' : 'sure'
      await search.hear(answer, source)
    }
    const failure = await this.ask(query, call, { ...search, hear })
    if (failure !== undefined) throw this.asker.errorFor(failure)
    return { others: others.size, sureOthers: sureOthers.size, own }
  }

  private judge (query: Query, call: Call, search: Search, heard: Heard): Verdict {
    const { asker, standing, context: { self } } = this
    if (search.hasFound()) {
      // A provider that is found is a provider still. A value may have been replaced while we were out of touch.
      if (query.operation === Operation.findProviders) return 'final'
      const isTrusted = asker.verifyOf(call) === 'never' && (heard.others > 0 || (heard.own === 'sure' && this.isInTouch(query.point)))
      return isTrusted || showsNewest(heard, self.scale, standing.isLastHolder) ? 'final' : 'undecided'
    }
    if (heard.others === 0 && !this.isInTouch(query.point)) throw asker.errorFor()
    if (provesAbsence(heard, standing.isApart)) return 'final'
    // The others may be fetching what we never had.
    return heard.own === 'sure' ? 'last resort' : 'undecided'
  }

  /** Whether our own holdings speak for a point: we are the whole network, or would have been sent what its other holders were. */
  private isInTouch (point: number): boolean {
    const { ring } = this.below
    return ring.peers.length === 0 ? this.standing.cutOff === undefined : ring.coverOf(point).some(peer => peer.responsive)
  }
}
