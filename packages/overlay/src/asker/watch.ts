import { equals } from 'uint8arrays/equals'
import { ClockSkewError, NoMajorityError, NoPeersError } from '../errors.ts'
import { MAX_PAGE } from '../holder/member.ts'
import { pointOf } from '../ring/point.ts'
import { NO_BYTES, sameBytes } from '../util/bytes.ts'
import { SECOND_MS, jittered, sleep } from '../util/time.ts'
import { EMPTY_PRINT, newQuery } from '../wire/bodies.ts'
import { isOverLimit, sizeLimitIn } from '../wire/message.ts'
import { Operation } from '../wire/messages.ts'
import type { Asker, Call } from './asker.ts'
import type { FoundPeer, ProviderReader } from './provider-reader.ts'
import type { Searcher } from './searcher.ts'
import type { ValueReader } from './value-reader.ts'
import type { Context } from '../context.ts'
import type { Records } from '../records/index.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

/** Also the longest that a member which falls silent can keep a change from us. */
const LEASE_MS = 20 * SECOND_MS
/** With `auto`, every so many leases we check what one member has been telling us. */
const LEASES_BETWEEN_CHECKS = 15
const SLOWEST_RETRY_MS = 5 * SECOND_MS

export type ProviderEvent = FoundPeer & { type: 'added' | 'removed' }

/** Follows a key: reads it, then keeps a query waiting at its cover for the next change. Always: nothing is reported removed while we cannot read the key. */
export class Watch {
  constructor (
    private readonly context: Context,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly records: Records,
    private readonly providerReader: ProviderReader,
    private readonly valueReader: ValueReader
  ) {}

  async * providers (key: Uint8Array, call: Call): AsyncGenerator<ProviderEvent> {
    const set = this.providerReader.newSet(key)
    const shown = new Map<string, FoundPeer>()
    const query = newQuery(Operation.findProviders, set.point, { key, limit: MAX_PAGE })
    for await (const pushed of this.changes(query, call)) {
      const after = pushed === undefined ? 0 : await set.add(pushed)
      const isRead = after === undefined || await this.tolerating(() => this.providerReader.readAll(set, { ...call, fresh: true }, after)) !== undefined
      if (isRead && (pushed === undefined || this.searcher.isConclusive(set.point, pushed))) set.prune()
      const live = new Set(set.live())
      for (const [id, provider] of [...shown]) {
        // One that has only expired here may have been renewed.
        if (!live.has(id) && set.records.get(id)?.withdrawn !== false && shown.delete(id)) yield { ...provider, type: 'removed' }
      }
      for (const id of live) {
        const provider = await set.describe(id)
        const before = shown.get(id)
        shown.set(id, provider)
        if (before === undefined || !sameBytes(before.addresses, provider.addresses)) yield { ...provider, type: 'added' }
      }
    }
  }

  /** Undefined for a value that has been withdrawn or has expired. */
  async * value (key: Uint8Array, call: Call): AsyncGenerator<Uint8Array | undefined> {
    this.records.namespaces.checkKey(key)
    let current: SignedRecord | undefined
    let shown: Uint8Array | undefined
    for await (const pushed of this.changes(newQuery(Operation.getValue, pointOf(key), { key }), call)) {
      current = await (this.records.namespaces.ranksItself(key) ? this.ranked(key, call, current, pushed) : this.voted(key, call, current, pushed))
      const value = current === undefined || current.withdrawn ? undefined : current.value ?? NO_BYTES
      const isSame = value === undefined || shown === undefined ? value === shown : equals(value, shown)
      if (!isSame) yield (shown = value)
    }
  }

  /** The best of what we knew, what was pushed, and what a read brings. */
  private async ranked (key: Uint8Array, call: Call, current: SignedRecord | undefined, pushed: Answer | undefined): Promise<SignedRecord | undefined> {
    const { valueReader } = this
    const versions = new Map<string, SignedRecord>()
    if (pushed !== undefined) await valueReader.collect(key, pushed, versions)
    const hasLapsed = current !== undefined && await this.records.verifier.hasLapsed(current)
    const mustRead = pushed === undefined || (hasLapsed && versions.size === 0)
    const read = mustRead ? await this.tolerating(() => valueReader.read(key, call)) : { value: undefined }
    if (read === undefined) return current
    return await valueReader.best([hasLapsed ? undefined : current, ...versions.values(), read.value].filter(record => record !== undefined))
  }

  /** One member's word proves nothing here, so a change is put to the vote. Such a value goes only by expiring. */
  private async voted (key: Uint8Array, call: Call, current: SignedRecord | undefined, pushed: Answer | undefined): Promise<SignedRecord | undefined> {
    const { valueReader, context: { clock } } = this
    const kept = current === undefined || await this.records.verifier.hasLapsed(current) ? undefined : current
    if (pushed?.records.length === 0 && kept === current) return current
    const read = await this.tolerating(() => valueReader.read(key, call))
    if (read === undefined) return current
    const unsettled = pushed?.records.some(({ stamp }) => stamp > (read.value?.stamp ?? 0)) === true
    const again = unsettled ? await this.tolerating(() => sleep(clock, 250).then(() => valueReader.read(key, call))) : undefined
    return again?.value ?? read.value ?? kept
  }

  /** Yields each answer that a waiting query brings, and undefined when the key should be read afresh. */
  private async * changes (query: Query, call: Call): AsyncGenerator<Answer | undefined> {
    const { asker, context: { clock, random } } = this
    const verify = asker.verifyOf(call)
    yield undefined
    for (let have = EMPTY_PRINT, leases = 0, hasty = 0; ;) {
      const askedAt = clock.elapsed()
      const reply = await asker.path({ ...query, have, waitMs: LEASE_MS }, call)
      const answer = reply.type === 'answer' && (reply.answer.records.length > 0 || this.searcher.isConclusive(query.point, reply.answer)) ? reply.answer : undefined
      if (reply.type === 'refusal' && isOverLimit(reply)) throw asker.errorFor(reply)
      if (answer !== undefined) yield sizeLimitIn(reply) === undefined ? answer : undefined
      const expired = clock.elapsed() - askedAt >= LEASE_MS
      if (expired && answer !== undefined) leases++
      const isCheckDue = expired && (answer === undefined || leases % LEASES_BETWEEN_CHECKS === 0)
      if (verify === 'always' || (verify === 'auto' && isCheckDue)) yield undefined

      // Failures, and answers with no news that did not wait, must not make us spin.
      hasty = expired || (answer !== undefined && answer.print !== have) ? 0 : hasty + 1
      if (hasty > 1) await call.cancellation.race(sleep(clock, jittered(random, Math.min(50 * 2 ** hasty, SLOWEST_RETRY_MS))))
      have = answer?.print ?? have
    }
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
