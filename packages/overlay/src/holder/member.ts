import { replyBytesOf } from '../links/fitting.ts'
import { ABSTAINS, Attester, subjectOf, verdictOn } from '../records/attestation.ts'
import { kindsAsked } from '../records/query.ts'
import { Outcome, bytesOf, familyOf, place } from '../records/record.ts'
import { byNearness } from '../ring/peer.ts'
import { NO_BYTES, PRINT_RANGE } from '../util/bytes.ts'
import { EMPTY_PRINT, newAnswer } from '../wire/bodies.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { byStanding } from '../records/vouching.ts'
import type { ProviderPages } from './provider-pages.ts'
import type { Repair } from './repair.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Clocks } from '../links/clocks.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Placed } from '../records/record.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Answer, Attestation, Query, SignedRecord, Write } from '../wire/messages.ts'

const MAX_CONTACTS = 200

/** The limit on the record that a read brings back. */
const GROWS_TO: Partial<Record<Operation, SizeLimit>> = { getValue: 'valueBytes', findPeer: 'addressBytes' }

const OUTCOME_NAMES = Object.keys(Outcome)

/** A write's records in the order of its receipt, with what verifying each came to. */
export interface CheckedWrite {
  placed: Array<Placed | undefined>
  outcomes: number[]
}

/** What we say as one member of a cover, from our own holdings. */
export class Member {
  private readonly attester: Attester

  constructor (
    private readonly context: Context<'config' | 'observer' | 'self' | 'signer'>,
    private readonly ring: RingView,
    private readonly holdings: Holdings,
    private readonly namespaces: Namespaces,
    private readonly verifier: Verifier,
    private readonly repair: Repair,
    private readonly clocks: Clocks,
    private readonly pages: ProviderPages
  ) {
    this.attester = new Attester(context)
  }

  /** Who covers a query's keys, as far as we can see. */
  cover ({ point, span, brief }: Query): Answer {
    const { ring, context: { self } } = this
    const others = ring.coverOfSpan(point, span).filter(peer => peer.responsive).slice(-MAX_CONTACTS)
    const contacts = others.map(peer => peer.contact)
    if (ring.covers(point)) contacts.push(self.contact())
    if (brief) return newAnswer({ contacts: contacts.map(contact => ({ ...contact, addresses: [] })) })
    return newAnswer({ contacts, roundTrips: others.map(peer => peer.isMeasured ? Math.ceil(peer.nearestMs) : 0) })
  }

  /** Whether our having nothing for a query would mean nothing. */
  cannotTell ({ operation, key = NO_BYTES, point }: Query): boolean {
    return this.isUnsureOf(point) || (operation === Operation.getValue && !this.namespaces.supports(key))
  }

  /** The members that take larger records for a read than we do, if they are enough to have stored one without us. */
  roomierMembers ({ operation, key = NO_BYTES, point }: Query): Peer[] {
    const { limits } = this.context.config
    const limit = key.length > limits.keyBytes ? 'keyBytes' : GROWS_TO[operation]
    if (limit === undefined) return []
    const others = this.ring.coverOf(point)
    const roomier = others.filter(({ sizes }) => sizes[limit] > limits[limit])
    return roomier.length > (others.length + 1) / 2 ? roomier.sort(byNearness) : []
  }

  /** Just after a start, `print` is right only after this. Undefined if it is right already. */
  recall ({ operation, key = NO_BYTES, point }: Query): Promise<unknown> | undefined {
    const { shelves } = this.holdings
    return shelves.isLoading ? Promise.all(kindsAsked(operation).map(kind => shelves.recall(familyOf(kind, key), point))) : undefined
  }

  print (query: Query, families: string[] = this.familiesFor(query)): number {
    const prints = families.map(family => this.holdings.shelves.index(family).print(query.point))
    return prints.length === 0 ? EMPTY_PRINT : Math.max(1, prints.reduce((sum, print) => sum + print) % PRINT_RANGE)
  }

  /** With `maySeek` false, no other node hears of the read. */
  async read (query: Query, maySeek: boolean = true): Promise<Answer> {
    const { operation, key = NO_BYTES, point, nonce } = query
    const recalling = this.recall(query)
    if (recalling !== undefined) await recalling
    const families = this.familiesFor(query)
    const answer = newAnswer({ print: this.print(query, families), unsure: this.isUnsureOf(point) })
    let held: SignedRecord[] = []
    for (const family of families) held = held.concat(await this.holdings.read(family, point, key))
    if (operation === Operation.findProviders) await this.pages.fill(answer, query, held, this.replyBytes(query) / 2, maySeek)
    else if (answer.print !== query.have) Object.assign(answer, fitting(held.sort(byStanding), this.replyBytes(query)))
    if (operation === Operation.getValue && nonce !== undefined) {
      const abstains = !this.namespaces.supports(key) || (held.length === 0 && this.cannotTell(query))
      answer.attestations = [await this.attester.attest(nonce, subjectOf(query), abstains ? ABSTAINS : verdictOn(held.at(0)), query.fresh)]
    }
    return answer
  }

  async check ({ records, batch }: Write): Promise<CheckedWrite> {
    const checked: CheckedWrite = { placed: records.map(place), outcomes: [] }
    for (const record of records) checked.outcomes.push(await this.verifier.check(record))
    if (batch !== undefined) {
      const { outcome, records: expanded } = await this.verifier.checkBatch(batch)
      for (const i of batch.keys.keys()) {
        checked.placed.push(outcome === Outcome.stored ? place(expanded[i]) : undefined)
        checked.outcomes.push(outcome === Outcome.stored ? this.verifier.oversized(expanded[i]) ?? outcome : outcome)
      }
    }
    return checked
  }

  /** Stores what lies in our segment, and signs for it only once it is in the store. */
  async store (query: Query, write: Write, { placed, outcomes }: CheckedWrite, from: Peer | undefined): Promise<Answer> {
    const verdict = Uint8Array.from(outcomes)
    const ours: Placed[] = []
    const slots: number[] = []
    for (const [i, one] of placed.entries()) {
      if (one === undefined) continue
      if (!this.ring.covers(one.point)) {
        verdict[i] = Outcome.elsewhere
      } else if (outcomes[i] === Outcome.stored) {
        ours.push(one)
        slots.push(i)
      }
    }
    const admission = await this.holdings.admit(ours, write.authors, write.handOver ? 'hearsay' : 'owner', from?.id)
    for (const [i, slot] of slots.entries()) verdict[slot] = admission.outcomes[i]
    for (const outcome of new Set(verdict)) {
      if (outcome > Outcome.superseded) this.context.observer.refused(OUTCOME_NAMES[outcome])
    }
    const attestations = query.nonce === undefined ? [] : [await this.receipt(query, query.nonce, verdict)]
    return newAnswer({ attestations, ...fitting(admission.newer, this.replyBytes(query)) })
  }

  replyBytes (query: Query): number {
    return replyBytesOf(query, this.context.config.limits)
  }

  private receipt (query: Query, nonce: Uint8Array, verdict: Uint8Array): Attestation | Promise<Attestation> {
    const { id, index } = this.context.self
    if (query.unsigned && query.poll === Poll.self) return { signer: id, index, verdict, signature: NO_BYTES }
    return this.attester.attest(nonce, subjectOf(query), verdict, query.fresh)
  }

  /** Those in which we hold something for a read. Nobody's word for a peer's addresses is given beside its own. */
  private familiesFor ({ operation, key = NO_BYTES, point }: Query): string[] {
    const families = kindsAsked(operation).map(kind => familyOf(kind, key)).filter(family => this.holdings.shelves.index(family).print(point) !== EMPTY_PRINT)
    return operation === Operation.findPeer ? families.slice(0, 1) : families
  }

  private isUnsureOf (point: number): boolean {
    return this.repair.isFetching(point) || !this.ring.covers(point) || this.clocks.mayMislead
  }
}

/** One member's share of a reply is a quarter. It says so if a record is larger than that, or the asker would take it for absent. */
function fitting (records: readonly SignedRecord[], replyBytes: number): Pick<Answer, 'records' | 'overLimit'> {
  const small = records.filter(record => bytesOf(record) <= replyBytes / 4)
  return { records: withinBytes(small, replyBytes / 4), overLimit: small.length < records.length ? 'frameBytes' : '' }
}

export function withinBytes (records: readonly SignedRecord[], bytes: number): SignedRecord[] {
  return records.filter(record => (bytes -= bytesOf(record)) >= 0)
}
