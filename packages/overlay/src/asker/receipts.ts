import { equals } from 'uint8arrays/equals'
import { GREATEST_SIZES } from '../config.ts'
import { Standing } from '../membership/standing.ts'
import { isGenuine, subjectOf } from '../records/attestation.ts'
import { byStamp } from '../records/namespaces.ts'
import { MAX_VISITED, tagOf } from '../records/query.ts'
import { isHalfOfNamed, isMajority } from '../records/quorum.ts'
import { isVouched, Outcome, recordsOf } from '../records/record.ts'
import { distance, positionOf } from '../ring/point.ts'
import { mapKey, NO_BYTES } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { answered, sizeLimitIn } from '../wire/message.ts'
import { Kind } from '../wire/messages.ts'
import { mostCredible, NOT_TAKEN, tally } from './tally.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Records } from '../records/index.ts'
import type { Answer, Attestation, Contact, Query, SignedRecord, Write } from '../wire/messages.ts'
import type { Source } from './call.ts'
import type { WriteResult } from './tally.ts'
import type { Lack } from './write-plan.ts'

/** Of one answer: more than a member has neighbours. */
const MAX_SIGNERS = 256
/** A poller does not check signatures, so a few bad ones may be its members'. More are its own. */
const MAX_FORGED = 32

/** One member's checked receipt. */
interface Signature {
  position: number
  /** An outcome for each record. */
  verdict: Uint8Array
}

type BySigner = Map<string, Signature>

const isTaken = (outcome: number): boolean => outcome === Outcome.stored || outcome === Outcome.superseded

/**
 * The one check of whether a set of records is held: who has signed for the write, against who each path says that the members are.
 * No liar can sign for an honest member, so one honest path shows a write that was swallowed, or kept from some.
 * Liars can make up signers, so the receipts that two paths bring are not added together, but for those of members that we have links to.
 */
export class Receipts {
  /** Verified records that outrank ours, by their place in the write. */
  readonly newer = new Map<number, SignedRecord>()
  /** A size limit that kept the write from some member. */
  overLimit: SizeLimit | undefined = undefined

  private readonly records: SignedRecord[]
  private readonly all: BySigner = new Map()
  /** Those of the members that we have links to, whichever way they came. */
  private readonly linked: BySigner = new Map()
  private readonly bySource = new Map<string, BySigner>()
  /** Who each source says that the members are. */
  private readonly rolls = new Map<string, string[]>()
  private readonly named: Contact[] = []
  private subject: Uint8Array | undefined = undefined

  constructor (
    private readonly context: Context<'config' | 'self' | 'signer'>,
    private readonly standing: Pick<Standing, 'isOnlyServer'>,
    private readonly below: Pick<Linked, 'ring' | 'links'> & Records,
    private readonly query: Query & { write: Write },
    private readonly points: number[]
  ) {
    this.records = recordsOf(query.write)
  }

  /** Whether the caller can be answered before the plan ends. A refusal does for that only at first hand, since liars would refuse everything. */
  get areEnough (): boolean {
    return this.bySource.size > 0 && this.points.every((_, slot) => {
      const { isSure, outcome } = this.result(slot)
      return isSure && (isTaken(outcome) || this.firstHand(slot) !== undefined)
    })
  }

  /** Whether some record has no outcome yet. */
  get isUnanswered (): boolean {
    return this.points.some((_, slot) => this.result(slot).outcome === Outcome.elsewhere)
  }

  /**
   * False if paths have named covers, and none of those has taken the write. A liar can make this true, so it only shows when to try again later.
   * What defeats liars is that each path whose cover has not signed carries the write itself.
   */
  get isConfirmed (): boolean {
    return this.rolls.size === 0 || [...this.rolls.values()].some(roll => this.isTakenBy(roll, this.all))
  }

  /** Those that have signed, as a query names them. A made-up signer may have been chosen to have the tag of a member that has not. */
  get signedTags (): number[] {
    if (this.all.size === 0) return []
    const unsigned = new Set(this.named.filter(({ id }) => !this.all.has(id)).map(({ id, index }) => tagOf(positionOf(id, index) ?? 0)))
    return [...this.all.values()].map(({ position }) => tagOf(position)).filter(tag => !unsigned.has(tag)).slice(0, MAX_VISITED)
  }

  async add (answer: Answer, source: Source): Promise<void> {
    const { context: { self }, below: { ring }, query: { point, span } } = this
    const members = [...ring.coverOfSpan(point, span), self]
    const brought: BySigner = this.bySource.get(source.id) ?? new Map()
    this.bySource.set(source.id, brought)
    this.overLimit ??= sizeLimitIn(answered(answer))
    let forged = 0
    for (const attestation of answer.attestations.slice(0, MAX_SIGNERS)) {
      const { signer, index, verdict } = attestation
      const position = positionOf(signer, index)
      if (position === undefined || !await this.isAuthentic(attestation, position, source)) {
        if (++forged > MAX_FORGED) break
        continue
      }
      const isLinked = members.some(member => member.id === signer && member.position === position)
      for (const kept of [this.all, brought, ...isLinked ? [this.linked] : []]) kept.set(signer, { position, verdict })
    }
    await this.noteNewer(answer.records)
  }

  addRoll ({ contacts }: Answer, source: Source): void {
    this.rolls.set(source.id, contacts.map(({ id }) => id))
    this.named.push(...contacts)
  }

  hasSigned (id: string): boolean {
    return this.all.has(id)
  }

  /** How much of the cover that a source has named has neither signed, whatever it said, nor been `handed` the write by us. */
  lackBy (source: string, handed: ReadonlySet<string>): Lack {
    const roll = this.rolls.get(source) ?? []
    const unsigned = roll.filter(id => !this.all.has(id) && !handed.has(id)).length
    if (unsigned === 0) return 'none'
    return isHalfOfNamed(roll.length - unsigned, roll.length, this.context.self.scale) ? 'some' : 'most'
  }

  isClaimedBy (source: string): boolean {
    return this.bySource.has(source) && this.points.every((_, slot) => this.resultBy(source, slot).isSure)
  }

  /** Whether any source says that the record was refused. */
  isDisputed (slot: number): boolean {
    return [...this.bySource.keys()].some(source => this.resultBy(source, slot).outcome > Outcome.superseded)
  }

  /** What became of a record. It is sure only if something other than the path that brought it says so too. */
  result (slot: number): WriteResult {
    const firstHand = this.firstHand(slot)
    if (firstHand?.isSure === true) return firstHand
    const claims = [...this.bySource.keys()].map(source => ({ ...this.resultBy(source, slot), source }))
    const believed = firstHand === undefined ? mostCredible(claims) : claims.filter(({ outcome }) => outcome === firstHand.outcome)
    const [best, second] = believed.sort((a, b) => Number(b.isSure) - Number(a.isSure) || b.receipts - a.receipts) as Array<typeof claims[0] | undefined>
    if (best === undefined) return firstHand ?? NOT_TAKEN
    const { source, outcome, receipts } = best
    const provesItself = outcome === Outcome.superseded || source === this.context.self.id
    const hasSecondSource = (): boolean => firstHand !== undefined || second?.isSure === true || this.isNamedByAnother(source)
    return { outcome, receipts, isSure: best.isSure && (provesItself || hasSecondSource()) }
  }

  private resultBy (source: string, slot: number): WriteResult {
    return this.tally([...this.broughtBy(source)], slot)
  }

  private broughtBy (source: string): BySigner {
    return new Map([...this.bySource.get(source) ?? [], ...this.linked])
  }

  /** Whether the signers that a source has brought are the cover that some other names. */
  private isNamedByAnother (source: string): boolean {
    const brought = this.broughtBy(source)
    return [...this.rolls].some(([other, roll]) => other !== source && this.isTakenBy(roll, brought))
  }

  private isTakenBy (roll: string[], signatures: BySigner): boolean {
    const hasTaken = (verdict?: Uint8Array): boolean => verdict !== undefined && (verdict.length === 0 || verdict.some(isTaken))
    return isHalfOfNamed(roll.filter(id => hasTaken(signatures.get(id)?.verdict)).length, roll.length, this.context.self.scale)
  }

  /** What the members that we picked ourselves say, if those that agree are most of the cover. */
  private firstHand (slot: number): WriteResult | undefined {
    const { context: { self }, below: { links } } = this
    const result = this.tally([...this.linked].filter(([id]) => id === self.id || links.peers.get(id)?.isChosen === true), slot)
    return result.isSure || isMajority(result.receipts, self.scale) ? result : undefined
  }

  /** By those that can be members of the record's cover: all within `q` before it, or else the nearest `r`. */
  private tally (signatures: Array<[string, Signature]>, slot: number): WriteResult {
    const { id, scale } = this.context.self
    const receipts = signatures
      .map(([signer, { position, verdict }]) => ({
        outcome: verdict.at(slot) ?? Outcome.elsewhere,
        away: distance(position, this.points[slot]),
        isOurs: signer === id
      }))
      .sort((a, b) => a.away - b.away)
      .filter(({ away }, rank) => away < scale.reach || rank < scale.replication)
    return tally(receipts, { scale, isOutranked: this.newer.has(slot), isOnlyServer: this.standing.isOnlyServer })
  }

  /** What a peer tells us over its own connection needs no signature, and no receipt is checked twice. */
  private async isAuthentic (attestation: Attestation, position: number, source: Source): Promise<boolean> {
    const { context, query, below: { links } } = this
    const { signer, verdict } = attestation
    const isDirect = signer === context.self.id || links.peers.get(signer)?.isDirect === true
    if (isDirect && (source.id === signer || source.id === context.self.id)) return true
    const known = this.all.get(signer)
    if (known?.position === position && equals(known.verdict, verdict)) return true
    this.subject ??= subjectOf(query)
    return await isGenuine(context, query.nonce ?? NO_BYTES, this.subject, attestation)
  }

  /** Takes in the claimed records that are valid and outrank ours. */
  private async noteNewer (claimed: SignedRecord[]): Promise<void> {
    if (claimed.length === 0) return
    const { records: ours, newer, below: { verifier, namespaces } } = this
    const slots = groupBy(ours.keys(), i => mapKey(ours[i].key))
    for (const record of claimed.filter(record => !isVouched(record)).slice(0, 4 * ours.length + 64)) {
      for (const i of slots.get(mapKey(record.key.subarray(0, GREATEST_SIZES.keyBytes))) ?? []) {
        const best = newer.get(i) ?? ours[i]
        if ((record.kind !== Kind.value && record.author !== best.author) || equals(record.signature, best.signature)) continue
        // A lying member's forgery must not hide what an honest one has shown after it.
        if (!await verifier.answers(record, best.kind, best.key)) break
        const order = record.kind === Kind.value ? await namespaces.order(record, best).catch(() => 0) : byStamp(record, best)
        if (order > 0) newer.set(i, record)
      }
    }
  }
}
