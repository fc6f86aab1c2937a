import { equals } from 'uint8arrays/equals'
import { ClockSkewError, NoMajorityError, NoPeersError } from '../errors.ts'
import { MAX_PAGE } from '../holder/provider-pages.ts'
import { tagOf } from '../records/query.ts'
import { anyAim } from '../ring/peer.ts'
import { pointOf, positionOf } from '../ring/point.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { backoffMs, Occasion, SECOND_MS, sleep } from '../util/time.ts'
import { EMPTY_PRINT, newQuery } from '../wire/bodies.ts'
import { isOverLimit, sizeLimitIn } from '../wire/message.ts'
import { Operation } from '../wire/messages.ts'
import { WatchList } from './watch-list.ts'
import type { Backoff } from '../util/time.ts'
import type { Asker } from './asker.ts'
import type { Call } from './call.ts'
import type { ProviderReader } from './provider-reader.ts'
import type { ProviderSet } from './provider-set.ts'
import type { ProviderEvent } from './watch-list.ts'
import type { Searcher } from './searcher.ts'
import type { ValueReader } from './value-reader.ts'
import type { Context } from '../context.ts'
import type { Presences } from '../presence/index.ts'
import type { Records } from '../records/index.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

/** Also the longest that a member which falls silent can keep a change from us. */
const LEASE_MS = 20 * SECOND_MS
/** With `auto`, the first answer after this long has us check what one path has been telling us. */
const CHECK_MS = 2.5 * LEASE_MS
/** How many first hops that have kept a change from us are avoided. */
const SHUNNED = 3
const RETRY: Backoff = { firstMs: 50, slowestMs: 5 * SECOND_MS }

type Way = Pick<Query, 'visited' | 'aim'>

const USUAL_WAY: Way = { visited: [], aim: 0 }

/** Follows a key: reads it, then keeps a query waiting at its cover for the next change. Nothing is reported removed while we cannot read the key. */
export class Watch {
  constructor (
    private readonly context: Context<'clock' | 'random'>,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly below: Records & Pick<Presences, 'inquiry'>,
    private readonly providerReader: ProviderReader,
    private readonly valueReader: ValueReader
  ) {}

  async * providers (key: Uint8Array, call: Call): AsyncGenerator<ProviderEvent> {
    const set = this.providerReader.newSet(key)
    const list = new WatchList(set)
    const query = newQuery(Operation.findProviders, set.point, { key, limit: MAX_PAGE, presence: true })
    const afresh = { ...call, fresh: true }
    const confirm = async (ids: string[]): Promise<ReadonlySet<string>> =>
      this.asker.verifyOf(call) === 'never' ? new Set(ids) : await call.cancellation.race(this.below.inquiry.confirmGone(ids))
    for await (const pushed of this.changes(query, call, () => set.version + list.version)) {
      set.nextReading()
      const updated = await this.tolerating(() => pushed === undefined ? this.reread(set, list, afresh) : this.takeIn(set, afresh, pushed))
      if (updated?.value === true) {
        set.prune()
        await list.review(confirm)
      }
      yield * list.changes()
    }
  }

  /** Undefined for a value that has been withdrawn or has expired. */
  async * value (key: Uint8Array, call: Call): AsyncGenerator<Uint8Array | undefined> {
    this.below.namespaces.checkKey(key)
    let current: SignedRecord | undefined
    let shown: Uint8Array | undefined
    for await (const pushed of this.changes(newQuery(Operation.getValue, pointOf(key), { key }), call, () => current?.stamp)) {
      current = await (this.below.namespaces.ranksItself(key) ? this.ranked(key, call, current, pushed) : this.voted(key, call, current, pushed))
      const value = current === undefined || current.withdrawn ? undefined : current.value ?? NO_BYTES
      const isSame = value === undefined || shown === undefined ? value === shown : equals(value, shown)
      if (!isSame) yield (shown = value)
    }
  }

  /** By every path. If we hold a provider back on one path's word, the other holders get a moment to find it. */
  private async reread (set: ProviderSet, list: WatchList, call: Call): Promise<boolean> {
    const { providerReader } = this
    if (!list.holdsBack) return await providerReader.readAll(set, call, { presence: !list.hasBegun }).then(() => true)
    const reads = providerReader.readAllUntilKnown(set, call, false, () => false)
    while ((await reads.next()).done !== true);
    return true
  }

  /** Returns whether the set now has all that the key does. */
  private async takeIn (set: ProviderSet, call: Call, pushed: Answer): Promise<boolean> {
    const source = this.asker.sourceOf(pushed)
    const after = await set.add(pushed, source.id)
    return (after === undefined || await this.providerReader.readOn(set, call, source, after, true)) && this.searcher.isConclusive(set.point, pushed)
  }

  /** The best of what we knew, what was pushed, and what a read brings. */
  private async ranked (key: Uint8Array, call: Call, current: SignedRecord | undefined, pushed: Answer | undefined): Promise<SignedRecord | undefined> {
    const { valueReader } = this
    const versions = new Map<string, SignedRecord>()
    if (pushed !== undefined) await valueReader.collect(key, pushed.records, versions)
    const hasLapsed = current !== undefined && await this.below.verifier.hasLapsed(current)
    const mustRead = pushed === undefined || (hasLapsed && versions.size === 0)
    const read = mustRead ? await this.tolerating(() => valueReader.read(key, call)) : { value: undefined }
    if (read === undefined) return current
    return await valueReader.best([hasLapsed ? undefined : current, ...versions.values(), read.value].filter(record => record !== undefined))
  }

  /** One member's word proves nothing here, so a change is put to the vote. Such a value goes only by expiring. */
  private async voted (key: Uint8Array, call: Call, current: SignedRecord | undefined, pushed: Answer | undefined): Promise<SignedRecord | undefined> {
    const { valueReader, context: { clock } } = this
    const kept = current === undefined || await this.below.verifier.hasLapsed(current) ? undefined : current
    if (pushed?.records.length === 0 && kept === current) return current
    const read = await this.tolerating(() => valueReader.read(key, call))
    if (read === undefined) return current
    const unsettled = pushed?.records.some(({ stamp }) => stamp > (read.value?.stamp ?? 0)) === true
    const again = unsettled ? await this.tolerating(() => sleep(clock, 250).then(() => valueReader.read(key, call))) : undefined
    return again?.value ?? read.value ?? kept
  }

  /** Yields each answer that a waiting query brings, and undefined when the key should be read afresh. `version` changes when either brings news. */
  private async * changes (query: Query, call: Call, version: () => unknown): AsyncGenerator<Answer | undefined> {
    const { asker, context: { clock, random } } = this
    const verify = asker.verifyOf(call)
    const checked = new Occasion(clock)
    checked.mark()
    yield undefined
    for (let have = EMPTY_PRINT, way = USUAL_WAY, hasty = 0; ;) {
      const [askedAt, before] = [clock.elapsed(), version()]
      const reply = await asker.path({ ...query, ...way, have, waitMs: LEASE_MS }, call)
      const answer = reply.type === 'answer' && (reply.answer.records.length > 0 || this.searcher.isConclusive(query.point, reply.answer)) ? reply.answer : undefined
      if (reply.type === 'refusal' && isOverLimit(reply) && way === USUAL_WAY) throw asker.errorFor(reply)
      if (reply.type === 'refusal') way = USUAL_WAY
      if (answer !== undefined) yield sizeLimitIn(reply) === undefined ? answer : undefined
      const [expired, told] = [clock.elapsed() - askedAt >= LEASE_MS, version()]
      if (verify === 'always' || (verify === 'auto' && (!checked.isWithin(CHECK_MS) || (expired && answer === undefined)))) {
        checked.mark()
        yield undefined
        if (version() !== told && answer !== undefined) way = this.anotherWay(way, answer)
      }

      // Failures, and answers with no news that did not wait, must not make us spin.
      hasty = clock.elapsed() - askedAt >= RETRY.slowestMs || told !== before ? 0 : hasty + 1
      if (hasty > 1) await call.cancellation.race(sleep(clock, backoffMs(RETRY, hasty, random)))
      have = answer?.print ?? have
    }
  }

  /** The path of this answer has kept a change from us. */
  private anotherWay ({ visited }: Way, { steps }: Answer): Way {
    const first = steps.slice(0, 1).map(({ id, index }) => tagOf(positionOf(id, index) ?? 0))
    return { visited: [...first, ...visited].slice(0, SHUNNED), aim: anyAim(this.context.random) }
  }

  /** A watch outlasts a spell with no peers, no majority or a wrong clock. */
  private async tolerating<T> (work: () => Promise<T>): Promise<{ value: T } | undefined> {
    try {
      return { value: await work() }
    } catch (error) {
      if (error instanceof NoPeersError || error instanceof NoMajorityError || error instanceof ClockSkewError) return undefined
      throw error
    }
  }
}
