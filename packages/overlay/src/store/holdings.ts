import { equals } from 'uint8arrays/equals'
import { messageOf } from '../errors.ts'
import { JUMP_MS } from '../links/clocks.ts'
import { byStamp } from '../records/namespaces.ts'
import { isFull, keepPlaces } from '../records/provider-places.ts'
import { Outcome, PROVIDERS, TOMBSTONE_LIFETIME_MS, bytesOf, identityOf, isVouched, namesProvider, printOf } from '../records/record.ts'
import { byAuthority, isRivalOf } from '../records/vouching.ts'
import { WHOLE_RING } from '../ring/arc.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { sameBytes } from '../util/bytes.ts'
import { Emitter } from '../util/emitter.ts'
import { chunks, groupBy } from '../util/lists.ts'
import { Semaphore } from '../util/semaphore.ts'
import { Alarm, HOUR_MS, jittered } from '../util/time.ts'
import { Kind, Shelf, SignedRecord } from '../wire/messages.ts'
import { Authors } from './authors.ts'
import { Shelves } from './shelves.ts'
import { Usage } from './usage.ts'
import type { Context } from '../context.ts'
import type { Clocks } from '../links/clocks.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Placed } from '../records/record.ts'
import type { Verifier } from '../records/verifier.ts'

const PURGE_EVERY_MS = HOUR_MS / 2
const PURGE_AT_ONCE = 512
/** A large batch goes to the store in several writes, and lookups are answered in between. */
const ADMIT_AT_ONCE = 32
/** While it finds out who has gone, a full key holds up to this many times its places. */
const OVERFLOW = 2
/** On the word of a node that we did not ask, a provider has stood at most this long. */
const SENIORITY_ON_HEARSAY_MS = HOUR_MS

/** Whose word we have for how long a provider has stood. `inherited`: that of a holder whose range we are taking up. */
export type Provenance = 'owner' | 'hearsay' | 'inherited'

type Tally = (record: SignedRecord, sign: 1 | -1) => void

type Rank = 'newer' | 'same' | 'older' | 'unrankable'

const rankBy = (order: number): Rank => order === 0 ? 'same' : order > 0 ? 'newer' : 'older'

const OUTCOME_UNLESS_NEWER = { same: Outcome.stored, older: Outcome.superseded, unrankable: Outcome.invalid }

export interface Admission {
  outcomes: number[]
  /** What we hold that outranks a record that was offered. */
  newer: SignedRecord[]
  /** At how many points something was new to us. */
  gained: number
}

/**
 * The records that we hold for the network. Callers verify what they admit.
 * A key has one value, or in each family one record by each author about each peer, and `usage` counts just what is in the store.
 */
export class Holdings {
  readonly shelves: Shelves<SignedRecord>
  readonly usage: Usage
  readonly changed = new Emitter<[number]>()
  /** A provider's addresses have changed, or a peer says that they have. */
  readonly readdressed = new Emitter<[SignedRecord]>()
  /** The key at this point has more providers than places, until `trim` is told which are gone. */
  readonly overfull = new Emitter<[number]>()
  private readonly authors: Authors
  /** New addresses of providers whose records we may be about to fetch, from a holder that has not heard yet. */
  private readonly earlyNews = new BoundedMap<string, SignedRecord>(64)
  private readonly purgeAlarm: Alarm
  /** Side by side, large batches would each take a share of every turn of the event loop, and a lookup needs several turns. */
  private readonly largeBatches = new Semaphore(1)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random' | 'self' | 'store'>,
    private readonly namespaces: Namespaces,
    private readonly verifier: Verifier,
    private readonly clocks: Clocks
  ) {
    this.shelves = new Shelves(context, {
      prefix: '/held',
      encode: row => Shelf.encode(row),
      decode: bytes => Shelf.decode(bytes),
      identify: identityOf,
      bytesOf,
      print: printOf,
      mark: records => records.reduce((soonest, record) => Math.min(soonest, record.expires), Infinity),
      found: records => records.forEach(record => this.usage.count(record, 1))
    })
    this.usage = new Usage(context.config.limits)
    this.authors = new Authors(context.store, context.clock)
    this.purgeAlarm = new Alarm(context.clock, () => context.lifetime.background(this.purge()))
    clocks.jumped.on(() => this.purgeAlarm.set(JUMP_MS))
  }

  async load (): Promise<void> {
    await this.shelves.load()
    this.purgeAlarm.set(jittered(this.context.random, PURGE_EVERY_MS))
  }

  /** The unexpired records for a key, withdrawals included. */
  async read (family: string, point: number, key: Uint8Array): Promise<SignedRecord[]> {
    const records = await this.shelves.read(family, point, true)
    const now = this.context.clock.now()
    return records.filter(record => record.expires > now && equals(record.key, key))
  }

  /** The peer records of the providers among these records. */
  async authorsOf (records: readonly SignedRecord[]): Promise<SignedRecord[]> {
    const ids = new Set(records.filter(record => record.kind === Kind.provider && !record.withdrawn).map(record => record.author))
    const authors = await Promise.all([...ids].map(id => this.authors.get(id)))
    return authors.filter(author => author !== undefined)
  }

  authorRecord (id: string): Promise<SignedRecord | undefined> {
    return this.authors.get(id)
  }

  /** `authors` are the providers' peer records, unverified. Large batches of different senders take turns. */
  async admit (placed: readonly Placed[], authors: readonly SignedRecord[], provenance: Provenance, sender?: string): Promise<Admission> {
    const offering = new Set(authors.length === 0 ? [] : placed.map(({ record }) => record.author))
    // Addresses first, so that no answer shows a new provider without them.
    for (const record of authors) {
      if (offering.has(record.author) || await this.holdsAnyOf(record.author)) await this.admitAuthor(record, placed.length === 0)
      else if (placed.length === 0) await this.keepEarly(record)
    }
    for (const author of offering) {
      const news = this.earlyNews.get(author)
      if (news !== undefined && this.earlyNews.delete(author)) await this.admitAuthor(news, true)
    }
    const admission = await (placed.length > ADMIT_AT_ONCE ? this.largeBatches.run(() => this.shelve(placed, provenance), sender) : this.shelve(placed, provenance))
    await this.forgetDeparted(offering)
    return admission
  }

  private async holdsAnyOf (author: string): Promise<boolean> {
    return this.usage.has(author) || (this.shelves.isLoading && await this.authors.get(author) !== undefined)
  }

  /** `isNews`: it came with no records, as only a change of addresses does. */
  private async admitAuthor (record: SignedRecord, isNews: boolean): Promise<void> {
    const { authors, verifier } = this
    if (!this.usage.has(record.author) && !this.shelves.isLoading) authors.expectNone(record.author)
    const before = await authors.get(record.author)
    if (await authors.lacks(record) && verifier.oversized(record) === undefined && await verifier.isAuthorRecord(record)) {
      await authors.put(record).catch((error: unknown) => this.warn(error))
    }
    const held = await authors.get(record.author)
    if (held !== undefined && (isNews || !sameBytes(held.addresses, (before ?? held).addresses))) this.readdressed.emit(held)
  }

  private async keepEarly (record: SignedRecord): Promise<void> {
    const { earlyNews, verifier } = this
    const known = earlyNews.get(record.author)
    const isNews = (known === undefined || byStamp(record, known) > 0) && verifier.oversized(record) === undefined
    // A copy, as the record may be a view into a much larger frame.
    if (isNews && await verifier.isAuthorRecord(record)) earlyNews.set(record.author, SignedRecord.decode(SignedRecord.encode(record)))
  }

  private async shelve (placed: readonly Placed[], provenance: Provenance): Promise<Admission> {
    const { providersPerKey } = this.context.config.limits
    const admission: Admission = { outcomes: placed.map(() => Outcome.storageFailed), newer: [], gained: 0 }
    for (const indexes of [...groupBy(placed.keys(), i => placed[i].family).values()].flatMap(all => chunks(all, ADMIT_AT_ONCE))) {
      const { family } = placed[indexes[0]]
      const byPoint = groupBy(indexes, i => placed[i].point)
      const overfull: number[] = []
      const changed = await this.rewrite(family, [...byPoint.keys()], async (held, point, tally) => {
        const now = Math.floor(this.context.clock.now())
        const oldestSince = { owner: now, hearsay: now - SENIORITY_ON_HEARSAY_MS, inherited: 0 }[provenance]
        let shelf = held
        for (const i of byPoint.get(point) ?? []) {
          const { record } = placed[i]
          const rival = shelf.find(other => isRivalOf(record, other) && equals(other.key, record.key))
          const rank = rival === undefined || rival.expires <= now ? 'newer' : await this.rank(record, rival)
          const outcome = rank === 'newer' ? this.usage.admits(record, rival) : OUTCOME_UNLESS_NEWER[rank]
          admission.outcomes[i] = outcome
          if (rival !== undefined && rank === 'older') admission.newer.push(rival)
          if (rank !== 'newer' || outcome !== Outcome.stored) continue
          const claimsSeniority = provenance === 'hearsay' && rival === undefined && record.since < oldestSince && !record.withdrawn
          // Believed, it could oust a veteran. Taken as a newcomer, it would oust a real one.
          if (claimsSeniority && isFull(shelf, providersPerKey)) continue

          const admitted = { ...record, since: namesProvider(record) || isVouched(record) ? standing(record, rival, oldestSince, now) : 0 }
          shelf = [...shelf.filter(other => other !== rival), admitted]
          tally(admitted, 1)
          if (rival !== undefined) tally(rival, -1)
        }
        if (shelf.length <= providersPerKey) return shelf
        if (family === PROVIDERS && shelf !== held) overfull.push(point)
        return keeping(shelf, keepPlaces(point, shelf, providersPerKey * (family === PROVIDERS ? OVERFLOW : 1)), tally)
      })
      for (const point of overfull) this.overfull.emit(point)
      if (changed === undefined) for (const i of indexes) admission.outcomes[i] = Outcome.storageFailed
      admission.gained += changed ?? 0
    }
    return admission
  }

  /** Gives up as many as `excess` of a full key's providers. Those in `gone` go first, unless they have written again. */
  async trim (point: number, gone: readonly SignedRecord[], excess: number): Promise<void> {
    const { providersPerKey } = this.context.config.limits
    await this.rewrite(PROVIDERS, [point], (held, _point, tally) => {
      const places = Math.max(providersPerKey, held.filter(({ withdrawn }) => !withdrawn).length - Math.max(0, excess))
      return keeping(held, keepPlaces(point, held, places, gone), tally)
    })
  }

  /** Removes exactly these records, and not any that have replaced them since. */
  async drop (family: string, placed: readonly Placed[]): Promise<void> {
    const byPoint = groupBy(placed, ({ point }) => point)
    await this.rewrite(family, [...byPoint.keys()], (held, point, tally) =>
      without(held, record => byPoint.get(point)?.some(gone => equals(gone.record.signature, record.signature)) === true, tally))
  }

  /** A selector that fails costs only the record on offer, and a rival that we would refuse today outranks nothing. */
  private async rank (record: SignedRecord, rival: SignedRecord): Promise<Rank> {
    const order = record.kind === Kind.value ? this.namespaces.order(record, rival) : Promise.resolve(byAuthority(record, rival))
    const rank = await order.then(rankBy, () => 'unrankable' as const)
    if ((rank === 'older' || rank === 'unrankable') && await this.verifier.hasLapsed(rival)) return 'newer'
    // A gateway may vouch twice at once, and either word will do.
    return rank === 'older' && isVouched(record) ? 'same' : rank
  }

  /** Returns how many shelves changed, or undefined if the store failed and none did. */
  private async rewrite (
    family: string,
    points: number[],
    change: (held: SignedRecord[], point: number, tally: Tally) => SignedRecord[] | Promise<SignedRecord[]>
  ): Promise<number | undefined> {
    const tallied: Array<[SignedRecord, 1 | -1]> = []
    const before = points.map(point => this.shelves.index(family).print(point))
    // Counted before the write, so that writes in flight cannot pass a quota together.
    const tally: Tally = (record, sign) => {
      tallied.push([record, sign])
      this.usage.count(record, sign)
    }
    try {
      await this.shelves.update(family, points, (held, point) => change(held, point, tally))
    } catch (error) {
      for (const [record, sign] of tallied.reverse()) this.usage.count(record, sign === 1 ? -1 : 1)
      this.warn(error)
      return undefined
    }
    const changed = points.filter((point, i) => this.shelves.index(family).print(point) !== before[i])
    for (const point of changed) this.changed.emit(point)
    await this.forgetDeparted(new Set(tallied.filter(([, sign]) => sign === -1).map(([{ author }]) => author)))
    return changed.length
  }

  private async forgetDeparted (authors: Set<string>): Promise<void> {
    const departed = [...authors].filter(author => !this.usage.has(author))
    const { loaded } = this.shelves
    if (departed.length === 0) return
    // Their other records may be yet to be counted.
    if (loaded !== undefined) this.context.lifetime.background(loaded.then(() => this.forgetDeparted(new Set(departed))))
    else await this.authors.delete(departed).catch((error: unknown) => this.warn(error))
  }

  private async purge (): Promise<void> {
    const { clock, random } = this.context
    this.purgeAlarm.set(jittered(random, PURGE_EVERY_MS))
    if (this.clocks.isDoubtful) return this.purgeAlarm.set(JUMP_MS)
    const now = clock.now()
    for (const family of this.shelves.families()) {
      for (let removed: number | undefined = 1; (removed ?? 0) > 0 && !this.context.lifetime.ended;) {
        const points = this.shelves.index(family).list(WHOLE_RING, PURGE_AT_ONCE, soonest => soonest <= now)
        removed = await this.rewrite(family, points, (held, _point, tally) => without(held, record => record.expires <= now, tally))
      }
      // What we let in while our clock was ahead would come to life later, and outrank all that was written in between.
      const premature = this.clocks.skewMs === 0 ? this.shelves.index(family).list(WHOLE_RING, Infinity, soonest => soonest > now + TOMBSTONE_LIFETIME_MS) : []
      for (const points of chunks(premature, PURGE_AT_ONCE)) {
        await this.rewrite(family, points, (held, _point, tally) => without(held, record => !this.verifier.isCurrent(record), tally))
      }
    }
  }

  private warn (error: unknown): void {
    if (!this.context.lifetime.ended) this.context.observer.warn(messageOf(error))
  }
}

/** Since when a provider has stood at its key. The provider has no say in it, as it would claim to be old. */
function standing (record: SignedRecord, rival: SignedRecord | undefined, oldest: number, now: number): number {
  const unbroken = rival !== undefined && rival.expires > now && (!rival.withdrawn || record.withdrawn)
  return Math.min(unbroken ? rival.since : now, Math.max(record.since, oldest))
}

function keeping (records: SignedRecord[], kept: SignedRecord[], tally: Tally): SignedRecord[] {
  const staying = new Set(kept)
  return without(records, record => !staying.has(record), tally)
}

function without (records: SignedRecord[], isGone: (record: SignedRecord) => boolean, tally: Tally): SignedRecord[] {
  const gone = new Set(records.filter(isGone))
  for (const record of gone) tally(record, -1)
  return gone.size === 0 ? records : records.filter(record => !gone.has(record))
}
