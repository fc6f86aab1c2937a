import { Presence } from '../records/presence.ts'
import { rankOf } from '../records/provider-places.ts'
import { bytesOf } from '../records/record.ts'
import { RING } from '../ring/point.ts'
import { mix } from '../util/bytes.ts'
import { shuffled } from '../util/lists.ts'
import { Kind } from '../wire/messages.ts'
import type { Liveness } from './liveness.ts'
import type { Context } from '../context.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

export const MAX_PAGE = 200

/** Fills an answer with a key's providers, and with which of them are there. */
export class ProviderPages {
  constructor (private readonly context: Context<'self' | 'random'>, private readonly holdings: Holdings, private readonly liveness: Liveness) {}

  /** With `maySeek` false, no other node hears of the read. */
  async fill (answer: Answer, query: Query, held: SignedRecord[], roomBytes: number, maySeek: boolean): Promise<void> {
    const presences = query.presence && held.length > 0 ? this.presencesFor(answer, query, held, maySeek) : undefined
    if (answer.print === query.have) return
    const limit = Math.min(query.limit === 0 ? MAX_PAGE : query.limit, MAX_PAGE)
    const alive = query.liveFirst ? held.filter(record => presences?.get(record) === Presence.alive) : []
    // A page would have the reader check the signatures of the gone before it can try anyone.
    const isMixed = alive.length < held.filter(({ withdrawn }) => !withdrawn).length
    answer.sample = query.liveFirst && (answer.seeking || (alive.length > 0 && (isMixed || alive.length > limit)))
    await this.add(answer, answer.sample ? shuffled(this.context.random, alive) : inRankOrder(query, held), limit, roomBytes)
    answer.more ||= answer.sample
    if (presences !== undefined) answer.presence = Uint8Array.from(answer.records, record => presences.get(record) ?? Presence.unknown)
  }

  /** Also puts them in the answer's print, so that a waiting reader hears of a change. */
  private presencesFor (answer: Answer, query: Query, held: SignedRecord[], maySeek: boolean): Map<SignedRecord, Presence> {
    const { liveness } = this
    const providers = held.filter(({ withdrawn }) => !withdrawn)
    // A kad client has no link in the overlay to be sought over.
    const own = providers.filter(({ kind }) => kind === Kind.provider)
    const ids = own.map(({ author }) => author)
    const { presences, moves } = maySeek && this.isWorthSeeking(query, providers)
      ? liveness.consult(query.point, ids)
      : { presences: ids.map(id => liveness.atHand(id)), moves: 0 }
    answer.seeking = presences.includes(Presence.sought)
    answer.print = 1 + mix(answer.print + moves, Uint8Array.from(presences))
    return new Map(own.map((record, i) => [record, presences[i]]))
  }

  /** A lone provider comes first whether it is there or not, so it is sought only for a reader who can wait. */
  private isWorthSeeking ({ fresh, waitMs }: Query, providers: SignedRecord[]): boolean {
    if (providers.length !== 1 || fresh || waitMs > 0) return true
    // In a network that is one cover, every live peer links to every server that has room. One with no link to us is probably gone.
    return this.context.self.scale.reach === RING && !this.liveness.hasLinkTo(providers[0].author)
  }

  /** Withdrawals go along free, so that a reader can hold them against stale answers. */
  private async add (answer: Answer, records: SignedRecord[], places: number, roomBytes: number): Promise<void> {
    for (const record of records) {
      answer.more = places === 0 || roomBytes <= 0
      if (answer.more) return
      const authors = await this.holdings.authorsOf([record])
      answer.records.push(record)
      answer.authors.push(...authors)
      places -= Number(!record.withdrawn)
      roomBytes -= [record, ...authors].reduce((sum, one) => sum + bytesOf(one), 0)
    }
  }
}

function inRankOrder ({ point, after }: Query, held: SignedRecord[]): SignedRecord[] {
  const rank = (record: SignedRecord): number => rankOf(point, record)
  return held.length === 1 && after === 0 ? held : held.filter(record => rank(record) > after).sort((a, b) => rank(a) - rank(b))
}
