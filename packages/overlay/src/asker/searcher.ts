import { equals } from 'uint8arrays/equals'
import { ClockSkewError, NoPeersError } from '../errors.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { SECOND_MS, sleep } from '../util/time.ts'
import type { AnswerListener, Asker, Call } from './asker.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Records } from '../records/index.ts'
import type { Answer, Query } from '../wire/messages.ts'

/** How long a search waits for holders that are still fetching their records. */
const UNSURE_MS = 5 * SECOND_MS
const ASK_AGAIN_MS = 100

export interface Search {
  hear: AnswerListener
  /** Whether the answers so far hold something to tell the caller. */
  hasFound(): boolean
  widened?: Partial<Query>
}

/** Reads a key. Always: it ends with nothing found only if a holder that would know has said so, and our clock could not have hidden a record. */
export class Searcher {
  constructor (
    private readonly context: Context,
    private readonly asker: Asker,
    private readonly standing: Standing,
    private readonly below: Pick<Linked, 'ring' | 'clocks'> & Pick<Records, 'verifier'>
  ) {}

  async search (query: Query, call: Call, search: Search): Promise<void> {
    const { clock } = this.context
    const deadline = clock.elapsed() + UNSURE_MS
    for (let pauseMs = ASK_AGAIN_MS; ; pauseMs = Math.min(2 * pauseMs, SECOND_MS)) {
      const sure = await this.attempt(query, call, search)
      const isTimeUp = clock.elapsed() + pauseMs > deadline
      if (sure === 'most' || (sure === 'only we' && isTimeUp)) return
      if (isTimeUp) throw new NoPeersError("None of the key's holders can tell yet: they are still fetching their records, or are cut off")
      await call.cancellation.race(sleep(clock, pauseMs))
    }
  }

  /** Whether what an answer lacks is news of the key, and not only of us. */
  isConclusive (point: number, { hops, unsure }: Answer): boolean {
    return !unsure && !this.below.clocks.mayMislead && (hops > 0 || this.isInTouch(point))
  }

  /** Resolves to who is sure of the result. A few who are may be a network of their own, and if only we are, the rest may be fetching what we never had. */
  private async attempt (query: Query, call: Call, { hear, hasFound, widened }: Search): Promise<'most' | 'only we' | 'too few'> {
    const { asker, below: { clocks, verifier } } = this
    const heard = { enough: false, others: 0, sureOthers: 0, sureOwn: false, untimely: false }
    const failure = await asker.ask(query, call, async (answer, wide) => {
      heard.others += Number(answer.hops > 0)
      heard.sureOthers += Number(answer.hops > 0 && !answer.unsure)
      heard.sureOwn ||= answer.hops === 0 && !answer.unsure
      const isEnough = await hear(answer, wide)
      heard.enough ||= isEnough
      const odd = isEnough ? undefined : answer.records.find(record => !verifier.isCurrent(record) && equals(record.key, query.key ?? NO_BYTES))
      // Peers that agree with our clock outweigh a record that does not: anyone can replay an old one.
      heard.untimely ||= odd !== undefined && clocks.skewMs !== 0 && await verifier.isUntimely(odd)
      return isEnough
    }, widened)
    if (failure !== undefined) throw asker.errorFor(failure)
    if (heard.enough) return 'most'

    if (heard.untimely || (clocks.isOff && !hasFound())) throw new ClockSkewError(`Cannot tell which records are current: ${clocks.complaint}`)
    if (hasFound()) return 'most'
    if (heard.others === 0 && !this.isInTouch(query.point)) throw asker.errorFor()
    if (heard.others === 0 ? heard.sureOwn && !this.standing.isApart : 2 * heard.sureOthers >= heard.others) return 'most'
    return heard.sureOwn ? 'only we' : 'too few'
  }

  /** Whether our own holdings speak for a point: we are the whole network, or would have been sent what its other holders were. */
  private isInTouch (point: number): boolean {
    const { ring } = this.below
    return ring.peers.length === 0 ? this.standing.cutOff === undefined : ring.coverOf(point).some(peer => peer.responsive)
  }
}
