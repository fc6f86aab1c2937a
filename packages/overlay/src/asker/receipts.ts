import { equals } from 'uint8arrays/equals'
import { GREATEST_SIZES } from '../config.ts'
import { isGenuine, subjectOf } from '../records/attestation.ts'
import { byStamp } from '../records/namespaces.ts'
import { MAX_VISITED, tagOf } from '../records/query.ts'
import { MOST, coverSize } from '../records/quorum.ts'
import { Outcome, isVouched, recordsOf } from '../records/record.ts'
import { distance, positionOf, wrap } from '../ring/point.ts'
import { NO_BYTES, mapKey, sha256 } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { answered, sizeLimitIn } from '../wire/message.ts'
import { Kind } from '../wire/messages.ts'
import { isKnown } from '../wire/open-enum.ts'
import { NOT_TAKEN, byPaths, tally } from './tally.ts'
import type { Source } from './asker.ts'
import type { WriteResult } from './tally.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Records } from '../records/index.ts'
import type { Answer, Attestation, Query, SignedRecord, Write } from '../wire/messages.ts'

/** Of one answer: more than a member has neighbours. */
const MAX_SIGNERS = 256
/** A poller does not check signatures, so a few bad ones may be its members'. More are its own. */
const MAX_FORGED = 32
/** No damaged copy of a write can draw these refusals from an honest member, though the copy has the same subject. */
const UNPROVOKABLE: number[] = [Outcome.authorBytes, Outcome.storeBytes, Outcome.storageFailed]

interface Ballot {
  signer: string
  position: number
  verdict: Uint8Array
  /** How many records it stored. */
  stored: number
}

type Ballots = Map<string, Ballot>

/**
 * What we have heard of one write. Keys are free, so the receipts of strangers are only the word of the path that brought them.
 * Always: those of two paths are never added together, and a result is sure only if something other than its own path bears it out.
 */
export class Receipts {
  readonly records: SignedRecord[]
  /** Verified records that outrank ours, by their place in the write. */
  readonly newer = new Map<number, SignedRecord>()
  /** A size limit that kept the write from some member. */
  overLimit: SizeLimit | undefined = undefined
  /** Those of the members that we have links to, whichever way they came. */
  private readonly linked: Ballots = new Map()
  private readonly bySource = new Map<string, Ballots>()
  /** Who each witness says that the members are. */
  private readonly covers = new Map<string, string[]>()
  private readonly verified = new Set<string>()
  private readonly subject: Uint8Array

  constructor (
    private readonly context: Context,
    private readonly standing: Standing,
    private readonly below: Pick<Linked, 'ring' | 'links'> & Records,
    readonly query: Query & { write: Write },
    private readonly points: number[]
  ) {
    this.records = recordsOf(query.write)
    this.subject = subjectOf(query)
  }

  /** Whether no other answer could tell us more. */
  get isSettled (): boolean {
    const mayBe = this.bySource.size > 0 && (this.points.length === 0 || this.verified.size >= MOST * coverSize(this.context.self.scale))
    return mayBe && this.points.every((_, slot) => {
      const { isSure, outcome } = this.result(slot)
      return isSure && (outcome <= Outcome.superseded || (UNPROVOKABLE.includes(outcome) && this.firstHand(slot) !== undefined))
    })
  }

  /** Those that have signed for all that they cover, as a query names them. */
  get signedTags (): number[] {
    const isWhole = ({ verdict }: Ballot): boolean => verdict.every(outcome => outcome === Outcome.stored || outcome === Outcome.elsewhere)
    return [...new Set(this.ballots().filter(isWhole).map(({ position }) => tagOf(position)))].slice(0, MAX_VISITED)
  }

  async add (answer: Answer, source: Source): Promise<void> {
    const { context: { self }, below: { ring }, query: { point, span } } = this
    const members = [...ring.coverOf(point), ...span === 0 ? [] : ring.coverOf(wrap(point + span)), self]
    const ballots: Ballots = this.bySource.get(source.id) ?? new Map()
    this.bySource.set(source.id, ballots)
    this.overLimit ??= sizeLimitIn(answered(answer))
    let forged = 0
    for (const attestation of answer.attestations.slice(0, MAX_SIGNERS)) {
      const { signer, index, verdict } = attestation
      const position = positionOf(signer, index)
      if (position === undefined || !await this.isAuthentic(attestation, source)) {
        if (++forged > MAX_FORGED) break
        continue
      }
      const ballot = { signer, position, verdict, stored: verdict.filter(outcome => outcome === Outcome.stored).length }
      const isLinked = members.some(member => member.id === signer && member.position === position)
      // A member that has refused a damaged copy may yet have stored the true one.
      for (const kept of isLinked ? [ballots, this.linked] : [ballots]) {
        if (ballot.stored >= (kept.get(signer)?.stored ?? 0)) kept.set(signer, ballot)
      }
    }
    await this.noteNewer(answer.records)
  }

  addCover ({ contacts }: Answer, source: Source): void {
    this.covers.set(source.id, contacts.map(({ id }) => id))
  }

  hasAnswered (id: string): boolean {
    return this.linked.has(id)
  }

  hasRefused (id: string): boolean {
    return this.linked.get(id)?.stored === 0
  }

  /** Whether this source has said all that it could: that enough of the cover has stored every record. */
  isVouchedBy (source: string): boolean {
    return this.bySource.has(source) && this.points.map((_, slot) => this.resultBy(source, slot)).every(({ isSure, outcome }) => isSure && outcome === Outcome.stored)
  }

  /** Whether this witness names a cover of which too few have signed. */
  isDoubtedBy (witness: string): boolean {
    return this.covers.has(witness) && !this.bearsOut(witness, this.ballots())
  }

  /** What one source makes of a record. */
  resultBy (source: string, slot: number): WriteResult {
    return this.tally([...new Map([...this.bySource.get(source) ?? [], ...this.linked]).values()], slot)
  }

  /** Whether any source says that the record was not taken. */
  isDisputed (slot: number): boolean {
    return [...this.bySource.keys()].some(source => this.resultBy(source, slot).outcome > Outcome.superseded)
  }

  result (slot: number): WriteResult {
    const { context: { self }, bySource } = this
    const own = this.firstHand(slot)
    if (own?.isSure === true) return own

    const sources = new Map([...bySource.keys()].map(source => [{ ...this.resultBy(source, slot) }, source]))
    const all = [...sources.keys()]
    const agreeing = own !== undefined ? [own, ...all.filter(({ outcome }) => outcome === own.outcome)] : byPaths(all)
    const best = agreeing.sort((a, b) => Number(b.isSure) - Number(a.isSure) || b.receipts - a.receipts).at(0) ?? NOT_TAKEN
    const source = sources.get(best) ?? ''
    const isWitnessed = (): boolean => [...this.covers.keys()].some(witness => witness !== source && this.bearsOut(witness, [...bySource.get(source)?.values() ?? []]))
    const isBorneOut = own !== undefined || source === self.id || best.outcome === Outcome.superseded || agreeing.at(1)?.isSure === true
    return best.isSure && !isBorneOut && !isWitnessed() ? { ...best, isSure: false } : best
  }

  /** Takes in the claimed records that are valid and outrank ours. */
  async noteNewer (claimed: SignedRecord[]): Promise<void> {
    if (claimed.length === 0) return
    const { records: ours, newer, below: { verifier, namespaces } } = this
    const slots = groupBy(ours.keys(), i => mapKey(ours[i].key))
    for (const record of claimed.filter(record => isKnown(record.kind) && !isVouched(record)).slice(0, 4 * ours.length + 64)) {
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

  /** What the members that we picked ourselves say, if those that agree are most of the cover. */
  private firstHand (slot: number): WriteResult | undefined {
    const { context: { self }, below: { links } } = this
    const chosen = [...this.linked.values()].filter(({ signer }) => signer === self.id || links.peers.get(signer)?.isChosen === true)
    const result = this.tally(chosen, slot)
    return result.isSure || result.receipts > coverSize(self.scale) / 2 ? result : undefined
  }

  private ballots (): Ballot[] {
    return [...this.linked.values(), ...[...this.bySource.values()].flatMap(ballots => [...ballots.values()])]
  }

  /** Whether half of the cover that a witness names has stored the write. */
  private bearsOut (witness: string, ballots: Ballot[]): boolean {
    const named = new Set(this.covers.get(witness))
    const signers = new Set([...ballots, ...this.linked.values()].filter(({ signer, stored }) => stored > 0 && named.has(signer)).map(({ signer }) => signer))
    return named.size > 0 && signers.size >= Math.min(named.size, coverSize(this.context.self.scale)) / 2
  }

  /** What a peer tells us over its own connection needs no signature. */
  private async isAuthentic (attestation: Attestation, source: Source): Promise<boolean> {
    const { context, below: { links } } = this
    const { signer, index, verdict } = attestation
    const isDirect = signer === context.self.id || links.peers.get(signer)?.isDirect === true
    const said = `${signer} ${index} ${mapKey(sha256(verdict))}`
    const isOwnWord = isDirect && (source.id === signer || source.id === context.self.id)
    if (!isOwnWord && !this.verified.has(said) && !await isGenuine(context, this.query.nonce ?? NO_BYTES, this.subject, attestation)) return false
    this.verified.add(said)
    return true
  }

  /** By those that can be members of the record's cover: all within `q` before it, or else the nearest `r`. */
  private tally (ballots: Ballot[], slot: number): WriteResult {
    const { id, scale } = this.context.self
    const receipts = ballots
      .map(({ signer, position, verdict }) => ({ outcome: verdict.at(slot) ?? Outcome.elsewhere, away: distance(position, this.points[slot]), isOurs: signer === id }))
      .sort((a, b) => a.away - b.away)
      .filter(({ away }, rank) => away < scale.reach || rank < scale.replication)
    return tally(receipts, { scale, isOutranked: this.newer.has(slot), isOnlyServer: this.standing.isOnlyServer })
  }
}
