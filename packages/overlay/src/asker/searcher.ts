import { equals } from 'uint8arrays/equals'
import { ClockSkewError, NoPeersError } from '../errors.ts'
import { coverSize } from '../records/quorum.ts'
import { MEMBERS_NEEDED } from '../routing/paths.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { SECOND_MS, sleep } from '../util/time.ts'
import { NO_ROUTE } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { eitherFailure } from './asker.ts'
import type { Asker, Call, Listener } from './asker.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Records } from '../records/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Path } from '../routing/paths.ts'
import type { Stored } from '../store/index.ts'
import type { Refused } from '../wire/message.ts'
import type { Answer, Query } from '../wire/messages.ts'

/** How long a search waits for holders that are still fetching their records. */
const UNSURE_MS = 5 * SECOND_MS
const ASK_AGAIN_MS = 100

/**
 * - `found`: the answers so far will do.
 * - `lacking`: they hold nothing, or not the same, so the rest of the cover should be heard.
 * - `contested`: only the number of paths can decide between them.
 */
export type Progress = 'found' | 'lacking' | 'contested'

export interface Search {
  hear: Listener
  /** Whether the answers so far hold something to tell the caller. */
  hasFound(): boolean
  /** By default, anything found will do. */
  progress?(): Progress
  /** What to add to the query to have a member poll the cover, if the paths leave something lacking. */
  poll?: Partial<Query>
  /** One path has brought nothing already. */
  isLacking?: boolean
}

/** Who has answered a read. */
export interface Heard {
  others: number
  /** Those of them that have all that their cover does, as far as they know. */
  sureOthers: number
  own: 'sure' | 'unsure' | undefined
}

/** Whether the best of the versions that these hold can be taken for the newest. `speaksAlone`: no other holder could have a newer one. */
export function showsNewest ({ others, sureOthers, own }: Heard, members: number, speaksAlone: boolean): boolean {
  if (others === 0) return speaksAlone
  // Holders that start together are all unsure for a while, but most of a cover includes one that has each write.
  return sureOthers > 0 || others + Number(own !== undefined) > members / 2
}

const progressOf = (search: Search): Progress => search.progress?.() ?? (search.hasFound() ? 'found' : 'lacking')

/**
 * Reads a key by enough paths that one is free of liars.
 * Always: it ends with nothing found only if a holder that would know has said so, and our clock could not have hidden a record.
 * It ends with a version of a value only if holders that would have a newer one have answered.
 */
export class Searcher {
  constructor (
    private readonly context: Context,
    private readonly asker: Asker,
    private readonly standing: Standing,
    private readonly below: Pick<Linked, 'ring' | 'clocks'> & Pick<Records, 'verifier'> & Pick<Routing, 'planner'> & Pick<Holder, 'member'> & Pick<Stored, 'disk'>
  ) {}

  async search (query: Query, call: Call, search: Search): Promise<void> {
    const { clock } = this.context
    const deadline = clock.elapsed() + UNSURE_MS
    for (let pauseMs = ASK_AGAIN_MS; ; pauseMs = Math.min(2 * pauseMs, SECOND_MS)) {
      const sure = await this.attempt(query, call, search)
      const isTimeUp = clock.elapsed() + pauseMs > deadline
      if (sure === 'most' || (sure === 'only we' && isTimeUp)) return
      if (isTimeUp && this.asker.isCutOff) throw this.asker.errorFor()
      if (isTimeUp) throw new NoPeersError("None of the key's holders can tell yet: they are still fetching their records, or are cut off")
      await call.cancellation.race(sleep(clock, pauseMs))
    }
  }

  /** Puts the query to the usual paths, and to more if they leave a doubt. Returns a refusal if nobody answered at all. */
  async ask (query: Query, call: Call, search: Search): Promise<Refused | undefined> {
    const { asker, below: { ring, planner, member, disk }, context: { self } } = this
    const verify = asker.verifyOf(call)
    if (verify === 'never') return await asker.follow(query, call, search.hear)

    const { usual, members, spare } = planner.paths(query)
    const isThorough = verify === 'always'
    const asked = isThorough ? { ...query, fresh: true } : query
    const first = [...usual, ...isThorough || search.isLacking === true ? members.splice(0) : [], ...isThorough ? spare.splice(0) : []]
    const readOwn = async (): Promise<Answer> => query.operation === Operation.findCover ? member.cover(query.point) : await member.read(query)
    const own = ring.covers(query.point) ? await disk.unlessStalled(readOwn) : undefined
    const isMember = own !== undefined
    if (own !== undefined) await search.hear(own, { id: self.id, kind: 'member' })
    let answers = 0
    // A member that cannot tell may be no member at all, so it is asked again to pass the query on.
    const onward: Path[] = []
    const failures = [await asker.wide(first, asked, call, async (answer, source) => {
      answers++
      if (answer.unsure && source.path?.isMember === true) onward.push({ ...source.path, isMember: false })
      await search.hear(answer, source)
    })]

    const progress = progressOf(search)
    const isLinkedToMost = planner.isLinkedToMost(query.point)
    const isScant = 2 * answers < first.length || (answers < MEMBERS_NEEDED && !isLinkedToMost)
    if (isThorough || isScant || progress !== 'found' || 2 * onward.length > answers) {
      const isContested = progress === 'contested' && !isLinkedToMost
      const widens = isScant || isContested || (progress === 'lacking' && answers < first.length && !isLinkedToMost)
      const poll = isThorough ? search.poll ?? { poll: Poll.all } : search.poll
      // The usual way can dial, and tries hop after hop.
      const follows = poll !== undefined || (answers === 0 && !isMember)
      failures.push(...await Promise.all([
        asker.wide([...onward, ...members, ...widens ? spare : []], asked, call, search.hear),
        follows ? asker.follow({ ...query, ...poll }, call, search.hear) : NO_ROUTE,
        isThorough || isContested ? asker.byMajority(query, call, search.hear) : NO_ROUTE
      ]))
    }
    return isMember ? undefined : failures.reduce(eitherFailure)
  }

  /** Whether a few members bear out an empty answer. In a settled cover all hold the same, so the rest need not be asked. */
  async isBorneOut (query: Query, call: Call, empty: Answer): Promise<boolean> {
    const { asker, standing, below: { planner } } = this
    const isEmpty = (answer: Answer): boolean => answer.hops <= 1 && answer.records.length === 0 && !answer.more && this.isConclusive(query.point, answer)
    const jury = isEmpty(empty) && standing.isSettled(query.point) ? planner.jury(query, asker.sourceOf(empty).id) : []
    let agreeing = 0
    await asker.wide(jury, query, call, async answer => { agreeing += Number(isEmpty(answer)) })
    return jury.length > 0 && agreeing === jury.length
  }

  /** Whether what an answer lacks is news of the key, and not only of us. */
  isConclusive (point: number, { hops, unsure }: Answer): boolean {
    return !unsure && !this.below.clocks.mayMislead && (hops > 0 || this.isInTouch(point))
  }

  /** Resolves to who is sure of the result. A few who are may be a network of their own, and if only we are, the rest may be fetching what we never had. */
  private async attempt (query: Query, call: Call, search: Search): Promise<'most' | 'only we' | 'too few'> {
    const { asker, below: { clocks, verifier } } = this
    const heard = { others: new Set<string>(), sureOthers: new Set<string>(), hasOwn: false, sureOwn: false, untimely: false }
    const hear: Listener = async (answer, source) => {
      if (answer.hops > 0) heard.others.add(source.id)
      if (answer.hops > 0 && !answer.unsure) heard.sureOthers.add(source.id)
      heard.hasOwn ||= answer.hops === 0
      heard.sureOwn ||= answer.hops === 0 && !answer.unsure
      await search.hear(answer, source)
      const odd = answer.records.find(record => !verifier.isCurrent(record) && equals(record.key, query.key ?? NO_BYTES))
      // Peers that agree with our clock outweigh a record that does not: anyone can replay an old one.
      heard.untimely ||= odd !== undefined && clocks.skewMs !== 0 && await verifier.isUntimely(odd)
    }
    const failure = await this.ask(query, call, { ...search, hear })
    if (failure !== undefined) throw asker.errorFor(failure)
    const grounds: Heard = { others: heard.others.size, sureOthers: heard.sureOthers.size, own: heard.sureOwn ? 'sure' : heard.hasOwn ? 'unsure' : undefined }
    if (progressOf(search) === 'found') return this.judgeFound(query, call, grounds)

    if (heard.untimely || (clocks.isOff && !search.hasFound())) throw new ClockSkewError(`Cannot tell which records are current: ${clocks.complaint}`)
    if (search.hasFound()) return this.judgeFound(query, call, grounds)
    if (heard.others.size === 0 && !this.isInTouch(query.point)) throw asker.errorFor()
    if (heard.others.size === 0 ? heard.sureOwn && !this.standing.isApart : 2 * heard.sureOthers.size >= heard.others.size) return 'most'
    return heard.sureOwn ? 'only we' : 'too few'
  }

  /** A provider that is found is a provider still. A value may have been replaced while we were out of touch. */
  private judgeFound (query: Query, call: Call, heard: Heard): 'most' | 'too few' {
    const { asker, standing, context: { self } } = this
    if (query.operation === Operation.findProviders) return 'most'
    const isTrusted = asker.verifyOf(call) === 'never' && (heard.others > 0 || (heard.own === 'sure' && this.isInTouch(query.point)))
    return isTrusted || showsNewest(heard, coverSize(self.scale), standing.isLastHolder) ? 'most' : 'too few'
  }

  /** Whether our own holdings speak for a point: we are the whole network, or would have been sent what its other holders were. */
  private isInTouch (point: number): boolean {
    const { ring } = this.below
    return ring.peers.length === 0 ? this.standing.cutOff === undefined : ring.coverOf(point).some(peer => peer.responsive)
  }
}
