import { MAX_PAGE } from '../holder/member.ts'
import { byStamp } from '../records/namespaces.ts'
import { rankOf } from '../records/provider-places.ts'
import { PROVIDERS } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { newQuery } from '../wire/bodies.ts'
import { Kind, Operation } from '../wire/messages.ts'
import { isKnown } from '../wire/open-enum.ts'
import type { Asker, Call } from './asker.ts'
import type { Searcher } from './searcher.ts'
import type { Context } from '../context.ts'
import type { Member } from '../holder/member.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

/** Most callers want a few providers, and want them soon. */
const FIRST_PAGE = 20
/** A set that is complete up to here has every provider. */
const PAST_ALL_RANKS = Infinity

export interface FoundPeer {
  id: string
  addresses: Uint8Array[]
}

/** What we have learned of one key's providers: the newest record of each, withdrawals included. */
class ProviderSet {
  readonly point: number
  readonly records = new Map<string, SignedRecord>()
  private readonly authors = new Map<string, SignedRecord[]>()

  constructor (private readonly context: Context, private readonly verifier: Verifier, readonly key: Uint8Array) {
    this.point = pointOf(key)
  }

  /** Takes in an answer, up to its first forged record. Returns the rank that it reached, if more is to come. */
  async add ({ records, authors, more }: Answer): Promise<number | undefined> {
    const room = 4 * this.context.config.limits.providersPerKey
    for (const record of records.filter(record => isKnown(record.kind) && this.verifier.isCurrent(record))) {
      const known = this.records.get(record.author)
      if (known === undefined ? this.records.size >= room : byStamp(record, known) <= 0) continue
      if (!await this.verifier.answers(record, Kind.provider, this.key)) return undefined
      this.records.set(record.author, record)
    }
    for (const author of authors.filter(({ kind }) => kind === Kind.peer)) {
      const known = this.authors.get(author.author) ?? []
      const isNew = known.every(other => byStamp(author, other) !== 0)
      if (isNew && this.records.has(author.author) && known.length < 64) this.authors.set(author.author, [...known, author])
    }
    const last = records.at(-1)
    return more && last !== undefined ? rankOf(this.point, last) : undefined
  }

  live (): string[] {
    const now = this.context.clock.now()
    return [...this.records.values()].filter(record => !record.withdrawn && record.expires > now).map(record => record.author)
  }

  prune (): void {
    const now = this.context.clock.now()
    for (const { author, expires } of [...this.records.values()]) {
      if (expires <= now && this.records.delete(author)) this.authors.delete(author)
    }
  }

  /** Addresses are checked only now, so that a caller who stops early pays for no more than it took. */
  async describe (id: string): Promise<FoundPeer> {
    for (const author of (this.authors.get(id) ?? []).sort((a, b) => byStamp(b, a))) {
      if (!await this.verifier.isAuthorRecord(author)) continue
      this.authors.set(id, [author])
      return { id, addresses: author.addresses }
    }
    return { id, addresses: [] }
  }
}

/** Finds a key's providers, a page at a time. */
export class ProviderReader {
  constructor (
    private readonly context: Context,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly member: Member,
    private readonly ledger: Ledger,
    private readonly verifier: Verifier
  ) {}

  newSet (key: Uint8Array): ProviderSet {
    return new ProviderSet(this.context, this.verifier, key)
  }

  async * find (key: Uint8Array, call: Call): AsyncGenerator<FoundPeer> {
    const { self } = this.context
    const set = this.newSet(key)
    const yielded = new Set<string>()
    if (call.local !== true) await this.asker.ready()
    for await (const complete of this.pages(set, call, 0)) {
      for (const id of set.live()) {
        // Past the page's end, another member may yet show a withdrawal.
        if (yielded.has(id) || rankOf(set.point, set.records.get(id) as SignedRecord) > complete) continue
        yielded.add(id)
        yield await set.describe(id)
      }
    }
    if (yielded.has(self.id) || (call.local !== true && yielded.size > 0)) return
    const own = await this.ledger.read(PROVIDERS, [set.point])
    if (own.some(({ item }) => !item.withdrawn)) yield { id: self.id, addresses: self.addresses() }
  }

  async readAll (set: ProviderSet, call: Call, after: number): Promise<void> {
    await this.asker.ready()
    for await (const complete of this.pages(set, call, after)) {
      if (complete === PAST_ALL_RANKS) return
    }
  }

  /** Reads pages into the set, and after each yields the rank up to which it is complete. */
  private async * pages (set: ProviderSet, call: Call, after: number): AsyncGenerator<number> {
    const maxPages = 8 + 4 * this.context.config.limits.providersPerKey / MAX_PAGE
    for (let page = 0; page < maxPages && after < PAST_ALL_RANKS; page++) {
      const query = newQuery(Operation.findProviders, set.point, { key: set.key, after, limit: after === 0 ? FIRST_PAGE : MAX_PAGE })
      after = call.local === true ? await set.add(await this.member.read(query)) ?? PAST_ALL_RANKS : await this.page(set, query, call)
      yield after
    }
  }

  private async page (set: ProviderSet, query: Query, call: Call): Promise<number> {
    let end = PAST_ALL_RANKS
    const hasFound = (): boolean => query.after > 0 || end < PAST_ALL_RANKS || set.live().length > 0
    const hear = async (answer: Answer): Promise<boolean> => {
      const reached = await set.add(answer)
      // A short page that claims more would let a liar hold us to a crawl.
      const isFull = answer.records.length >= Math.min(query.limit, FIRST_PAGE) && answer.records.some(({ author }) => set.records.has(author))
      if (reached !== undefined && reached > query.after && isFull) end = Math.min(end, reached)
      return hasFound()
    }
    await this.searcher.search(query, call, { hear, hasFound, widened: this.asker.thoroughness(call) })
    return end
  }
}
