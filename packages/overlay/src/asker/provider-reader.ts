import { MAX_PAGE } from '../holder/provider-pages.ts'
import { Presence } from '../records/presence.ts'
import { PROVIDERS, isVouched } from '../records/record.ts'
import { shuffled } from '../util/lists.ts'
import { backoffMs, SECOND_MS, sleep } from '../util/time.ts'
import { newQuery } from '../wire/bodies.ts'
import { Operation } from '../wire/messages.ts'
import { ProviderSet } from './provider-set.ts'
import type { Backoff } from '../util/time.ts'
import type { Asker, Listener } from './asker.ts'
import type { Call, Source } from './call.ts'
import type { FoundPeer } from './testimony.ts'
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
/** How long a holder may take to find out who is there. Only those that stay silent take more than a moment. */
const SEEKING_MS = 7 * SECOND_MS
const MAX_LOOKS = 32
/** How long the other holders get to find a live provider that the first has not. */
const SECOND_OPINION_MS = SECOND_MS
const READ_AGAIN: Backoff = { firstMs: 100, slowestMs: SECOND_MS }

/** The order in which providers are given. A note shows less than a proof does, but more than nothing. */
const Turn = { alive: 0, noted: 1, unknown: 2, vouched: 3, gone: 4 } as const

const TURNS: Partial<Record<number, number>> = { [Presence.alive]: Turn.alive, [Presence.noted]: Turn.noted, [Presence.gone]: Turn.gone }

function turnOf (set: ProviderSet, id: string): number {
  const record = set.records.get(id)
  return record !== undefined && isVouched(record) ? Turn.vouched : TURNS[set.presenceOf(id) ?? Presence.unknown] ?? Turn.unknown
}

const hasSought = (set: ProviderSet): boolean => set.listed().some(id => set.presenceOf(id) === Presence.sought)

export interface WideRead {
  /** One path has brought nothing already. */
  isLacking?: boolean
  /** Have each holder say who is there. */
  presence: boolean
}

/**
 * Finds a key's providers: by one path for as long as the caller is content with that, and then by enough that no liar can leave one out.
 * Those that are gone come last, and the others in no fixed order, so that readers spread over them.
 */
export class ProviderReader {
  constructor (
    private readonly context: Context<'clock' | 'config' | 'random' | 'self'>,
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
    const { self, random } = this.context
    const set = this.newSet(key)
    const yielded = new Set<string>()
    for await (const lastTurn of this.stages(set, call)) {
      const due = set.listed().filter(id => !yielded.has(id) && turnOf(set, id) <= lastTurn)
      for (const id of shuffled(random, due).sort((a, b) => turnOf(set, a) - turnOf(set, b))) {
        yielded.add(id)
        yield await set.describe(id)
      }
    }
    if (yielded.has(self.id) || (call.local !== true && yielded.size > 0)) return
    const own = await this.ledger.read(PROVIDERS, [set.point])
    if (own.some(({ item }) => !item.withdrawn)) yield { id: self.id, addresses: self.addresses(), alive: true }
  }

  /** By every path. Each has pages of its own, so that none can hold another back. Resolves to whether any holder is still seeking. */
  async readAll (set: ProviderSet, call: Call, { isLacking, presence }: WideRead): Promise<boolean> {
    await this.asker.ready()
    const query = { ...pageQuery(set, 0), presence }
    const unfinished = new Map<string, { source: Source, after: number }>()
    let isSeeking = false
    const hear: Listener = async (answer, source) => {
      isSeeking ||= answer.seeking
      const after = await this.take(set, query, answer, source)
      if (after !== undefined) unfinished.set(source.id, { source, after })
    }
    await this.searcher.search(query, call, { hear, hasFound: () => unfinished.size > 0 || set.listed().length > 0, isLacking })
    await Promise.all([...unfinished.values()].map(({ source, after }) => this.readOn(set, call, source, after, presence)))
    return isSeeking
  }

  /** The same with presence, again and again while holders are seeking, for a second and then for as long as `isUndecided`. Yields after each read. */
  async * readAllUntilKnown (set: ProviderSet, call: Call, isLacking: boolean, isUndecided: () => boolean): AsyncGenerator<void> {
    const { clock } = this.context
    const startedAt = clock.elapsed()
    for (let reads = 0; ; reads++) {
      const isSeeking = await this.readAll(set, call, { isLacking, presence: true })
      yield
      const limitMs = isUndecided() ? SEEKING_MS : SECOND_OPINION_MS
      if (!isSeeking || clock.elapsed() - startedAt >= limitMs) return
      await call.cancellation.race(sleep(clock, backoffMs(READ_AGAIN, reads)))
    }
  }

  /** One page of the providers after a rank, whether they are there or not. Resolves to whether more follow. */
  async readPage (set: ProviderSet, call: Call, { after, limit, isWide }: { after: number, limit: number, isWide: boolean }): Promise<boolean> {
    const query = { ...pageQuery(set, after), limit }
    let more = false
    const hear: Listener = async (answer, source) => { more = await this.take(set, query, answer, source) !== undefined || more }
    if (isWide) await this.asker.ready()
    const failure = await (isWide ? this.searcher.ask(query, call, { hear, hasFound: () => true }) : this.asker.followAtOnce(query, call, hear))
    if (failure !== undefined) throw this.asker.errorFor(failure)
    return more
  }

  /** Reads the rest of what one source has. Returns whether it came to the end. */
  async readOn (set: ProviderSet, call: Call, source: Source, after: number, presence: boolean): Promise<boolean> {
    for await (const { more } of this.pages(set, call, source, { ...pageQuery(set, after), presence })) {
      if (!more) return true
    }
    return false
  }

  /** Reads more only when asked again. Yields the last turn of those providers that need wait no longer. */
  private async * stages (set: ProviderSet, call: Call): AsyncGenerator<number> {
    const verify = this.asker.verifyOf(call)
    let last: Answer | undefined
    for await (last of verify === 'always' && call.local !== true ? [] : this.onePath(set, call)) yield Turn.alive
    const hasFound = set.listed().length > 0
    const isRead = last !== undefined && !last.more && (hasFound || this.searcher.isConclusive(set.point, last))
    if (call.local === true || (verify === 'never' && isRead)) return yield Turn.gone
    // Another path may know of a live provider, or find alive one that this has called gone.
    yield hasSought(set) ? Turn.noted : Turn.vouched
    if (last !== undefined && !hasFound && await this.searcher.confirmsEmpty(pageQuery(set, 0), call, last)) return
    try {
      yield * this.manyPaths(set, call, !hasFound)
    } catch (error) {
      // The caller has one holder's whole answer, which is not undone by our failing to hear others.
      if (!isRead || !hasFound || call.cancellation.cancelled) throw error
    }
    yield Turn.gone
  }

  /** A sample of the live providers, and then all. While the holder is seeking, it waits there for each change, and begins again. */
  private async * onePath (set: ProviderSet, call: Call): AsyncGenerator<Answer> {
    const { clock } = this.context
    const first = { ...pageQuery(set, 0), presence: true, liveFirst: true }
    let query = first
    for (let looks = 0, waitedMs = 0; ; looks++) {
      let answer: Answer | undefined
      const askedAt = clock.elapsed()
      for await (answer of this.pages(set, call, undefined, query)) {
        if (query.waitMs > 0) waitedMs += clock.elapsed() - askedAt
        yield answer
      }
      if (answer === undefined) return
      const { seeking, sample, records, print } = answer
      const waits = seeking && waitedMs < SEEKING_MS && looks < MAX_LOOKS
      const hasAllAlive = records.length < FIRST_PAGE
      const isPartial = sample || (query.waitMs > 0 && print === query.have)
      if (isPartial && !(waits && hasAllAlive)) yield * this.pages(set, call, undefined, { ...first, liveFirst: false, limit: MAX_PAGE })
      if (!waits) return
      query = { ...first, have: print, waitMs: Math.ceil(SEEKING_MS - waitedMs) }
    }
  }

  /** Each holder that is asked about presence has to seek for itself. So they are asked only if we have nobody to offer, or one path has left some undecided. */
  private async * manyPaths (set: ProviderSet, call: Call, isLacking: boolean): AsyncGenerator<number> {
    if (!hasSought(set) && set.listed().some(id => turnOf(set, id) < Turn.gone)) {
      await this.readAll(set, call, { isLacking, presence: false })
      return
    }
    const reads = this.readAllUntilKnown(set, call, isLacking, () => hasSought(set))
    while ((await reads.next()).done !== true) yield Turn.alive
  }

  /** Reads one source's pages into the set, and yields each answer. It ends early if one does not come. */
  private async * pages (set: ProviderSet, call: Call, source: Source | undefined, first: Query): AsyncGenerator<Answer> {
    const { asker, context: { self, clock, config } } = this
    const deadline = clock.elapsed() + PAGING_MS
    const maxPages = 8 + 4 * config.limits.providersPerKey / MAX_PAGE
    for (let page = 0, after: number | undefined = first.after; page < maxPages && after !== undefined && clock.elapsed() < deadline; page++) {
      const query = page === 0 ? first : { ...pageQuery(set, after), presence: first.presence }
      let heard: Answer | undefined
      const hear: Listener = async (answer, by) => {
        heard = answer
        source ??= by
        after = await this.take(set, query, answer, source)
      }
      if (call.local === true) await hear(await this.member.read(query, false), { id: self.id, kind: 'member' })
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
