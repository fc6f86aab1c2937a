import { MAX_PAGE } from '../holder/member.ts'
import { PROVIDERS } from '../records/record.ts'
import { SECOND_MS } from '../util/time.ts'
import { newQuery } from '../wire/bodies.ts'
import { Operation } from '../wire/messages.ts'
import { ProviderSet } from './provider-set.ts'
import type { Asker, Call, Listener, Source } from './asker.ts'
import type { FoundPeer } from './provider-set.ts'
import type { Searcher } from './searcher.ts'
import type { Context } from '../context.ts'
import type { Member } from '../holder/member.ts'
import type { Links } from '../links/links.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Answer, Query } from '../wire/messages.ts'

/** Most callers want a few providers, and want them soon. */
const FIRST_PAGE = 20
/** How long one source may take over its pages. */
const PAGING_MS = 30 * SECOND_MS

/** Finds a key's providers: by one path for as long as the caller is content with that, and then by enough that no liar can leave one out. */
export class ProviderReader {
  constructor (
    private readonly context: Context,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly member: Member,
    private readonly ledger: Ledger,
    private readonly verifier: Verifier,
    private readonly links: Links
  ) {}

  newSet (key: Uint8Array): ProviderSet {
    return new ProviderSet(this.context, this.verifier, this.links, key)
  }

  async * find (key: Uint8Array, call: Call): AsyncGenerator<FoundPeer> {
    const { self } = this.context
    const set = this.newSet(key)
    const yielded = new Set<string>()
    for await (const live of this.stages(set, call)) {
      for (const id of live.filter(id => !yielded.has(id))) {
        yielded.add(id)
        yield await set.describe(id)
      }
    }
    if (yielded.has(self.id) || (call.local !== true && yielded.size > 0)) return
    const own = await this.ledger.read(PROVIDERS, [set.point])
    if (own.some(({ item }) => !item.withdrawn)) yield { id: self.id, addresses: self.addresses() }
  }

  /** By every path. Each has pages of its own, so that none can hold another back. */
  async readAll (set: ProviderSet, call: Call, isLacking: boolean = false): Promise<void> {
    await this.asker.ready()
    const query = pageQuery(set, 0)
    const unfinished = new Map<string, { source: Source, after: number }>()
    const hear: Listener = async (answer, source) => {
      const after = await this.take(set, query, answer, source)
      if (after !== undefined) unfinished.set(source.id, { source, after })
    }
    await this.searcher.search(query, call, { hear, hasFound: () => unfinished.size > 0 || set.live().length > 0, isLacking })
    await Promise.all([...unfinished.values()].map(({ source, after }) => this.readOn(set, call, source, after)))
  }

  /** Reads the rest of what one source has. Returns whether it came to the end. */
  async readOn (set: ProviderSet, call: Call, source: Source, after: number): Promise<boolean> {
    for await (const { more } of this.pages(set, call, source, after)) {
      if (!more) return true
    }
    return false
  }

  /** Yields the providers known so far, and reads more only when asked again. */
  private async * stages (set: ProviderSet, call: Call): AsyncGenerator<string[]> {
    const verify = this.asker.verifyOf(call)
    let last: Answer | undefined
    for await (last of verify === 'always' && call.local !== true ? [] : this.pages(set, call, undefined, 0)) yield set.live()
    const hasFound = set.live().length > 0
    const isRead = last !== undefined && !last.more && (hasFound || this.searcher.isConclusive(set.point, last))
    if (call.local === true || (verify === 'never' && isRead)) return
    if (last !== undefined && !hasFound && await this.searcher.isBorneOut(pageQuery(set, 0), call, last)) return
    await this.readAll(set, call, !hasFound).catch((error: unknown) => {
      // The caller has one holder's whole answer, which is not undone by our failing to hear others.
      if (!isRead || !hasFound || call.cancellation.cancelled) throw error
    })
    yield set.live()
  }

  /** Reads one source's pages into the set, and yields each answer. It ends early if one does not come. */
  private async * pages (set: ProviderSet, call: Call, source: Source | undefined, from: number): AsyncGenerator<Answer> {
    const { asker, context: { self, clock, config } } = this
    const deadline = clock.elapsed() + PAGING_MS
    const maxPages = 8 + 4 * config.limits.providersPerKey / MAX_PAGE
    for (let page = 0, after: number | undefined = from; page < maxPages && after !== undefined && clock.elapsed() < deadline; page++) {
      const query = pageQuery(set, after)
      let heard: Answer | undefined
      const hear: Listener = async (answer, by) => {
        heard = answer
        source ??= by
        after = await this.take(set, query, answer, source)
      }
      if (call.local === true) await hear(await this.member.read(query), { id: self.id, kind: 'member' })
      else await (source?.path === undefined ? asker.followAtOnce(query, call, hear) : asker.wide([source.path], query, call, hear))
      if (heard === undefined) return
      yield heard
    }
  }

  /** Returns the rank to go on from, if there is more. */
  private async take (set: ProviderSet, query: Query, answer: Answer, source: Source): Promise<number | undefined> {
    const reached = await set.add(answer, source.id)
    return reached !== undefined && reached > query.after ? reached : undefined
  }
}

function pageQuery ({ point, key }: ProviderSet, after: number): Query {
  return newQuery(Operation.findProviders, point, { key, after, limit: after === 0 ? FIRST_PAGE : MAX_PAGE })
}
