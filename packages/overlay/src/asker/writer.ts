import { equals } from 'uint8arrays/equals'
import { GREATEST_SIZES } from '../config.ts'
import { InvalidRecordError, LimitExceededError, StorageError, SupersededError, UnknownNamespaceError } from '../errors.ts'
import { Ballots } from '../records/attestation.ts'
import { byStamp } from '../records/namespaces.ts'
import { coverSize } from '../records/quorum.ts'
import { Outcome, namespaceOf, place } from '../records/record.ts'
import { RING, distance } from '../ring/point.ts'
import { NO_BYTES, mapKey, printable } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { groupBy } from '../util/lists.ts'
import { newQuery } from '../wire/bodies.ts'
import { answered, refusal, sizeLimitIn } from '../wire/message.ts'
import { Kind, Operation, Poll } from '../wire/messages.ts'
import { isKnown } from '../wire/open-enum.ts'
import { NOT_TAKEN, tally } from './tally.ts'
import type { Asker, Call } from './asker.ts'
import type { WriteResult } from './tally.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'
import type { SignedRecord, Write } from '../wire/messages.ts'

/**
 * What a write must bring back for it not to go wide. `everyone` also waits for each member that is not silent.
 * `most` is for the protocol's own writes, which would otherwise go wide at every cover too thin for a quorum.
 */
export type Demand = 'most' | 'quorum' | 'everyone'

export interface Written {
  results: WriteResult[]
  /** Verified records that outrank ours. */
  newer: SignedRecord[]
  errorFor(outcome: number): Error
}

/** Sends records to their cover, and believes only the receipts that it has checked. */
export class Writer {
  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly standing: Standing,
    private readonly asker: Asker,
    private readonly below: Pick<Routing, 'hotKeys' | 'planner'> & Pick<Linked, 'clocks'> & Pick<Stored, 'holdings'>,
    private readonly namespaces: Namespaces,
    private readonly verifier: Verifier
  ) {}

  /** How far apart the keys of one write may lie. Most of either end's cover then holds them all. */
  get widestSpan (): number {
    const { reach } = this.context.self.scale
    return reach === RING ? RING - 1 : Math.floor(reach / 4)
  }

  get batchesTakeTurns (): boolean {
    return this.below.planner.batchesTakeTurns
  }

  /** Whether a write could reach anyone. */
  get hasPeers (): boolean {
    return !this.standing.isOffline
  }

  ready (): Promise<void> | undefined {
    return this.asker.ready()
  }

  /** `points` are the records', in ring order. */
  async write (write: Write, points: number[], call: Call, demand: Demand = 'quorum'): Promise<Written> {
    const { asker, context: { self } } = this
    const trusting = asker.verifyOf(call) === 'never'
    const poll = trusting ? Poll.one : demand === 'everyone' ? Poll.all : Poll.quorum
    const span = distance(points[0], points[points.length - 1])
    const query = newQuery(Operation.write, points[0], { span, write, poll, nonce: asker.nonce(), size: self.scale.size })
    const ballots = new Ballots(this.context, query)
    const newer = new Map<number, SignedRecord>()
    let results = points.map(() => NOT_TAKEN)
    let overLimit: SizeLimit | undefined

    const failure = await asker.ask(query, call, async (answer, wide) => {
      overLimit ??= sizeLimitIn(answered(answer))
      await ballots.add(answer.attestations)
      await this.noteNewer(write, answer.records, newer)
      results = points.map((point, i) => this.tally(ballots, point, i, newer.has(i)))
      const meetsDemand = ({ quorum, most }: WriteResult): boolean => quorum || (most && demand === 'most')
      const seesCover = !wide && this.below.planner.knowsCover(query)
      // No other path can know better than all of a cover that we see for ourselves.
      return results.every(meetsDemand) || (seesCover && this.ring.coverOf(points[0]).every(peer => !peer.responsive || ballots.has(peer.id)))
    }, { poll: Poll.all })

    // Members that it was too large to be sent to would outvote those that took it.
    if (overLimit !== undefined && !trusting) results = results.map(result => result.receipts > coverSize(self.scale) / 2 ? result : NOT_TAKEN)
    // A clock that is behind cannot verify the newer records that holders show it.
    const { clocks } = this.below
    if (failure === undefined && clocks.isOff) results = results.map(result => result === NOT_TAKEN ? { ...result, outcome: Outcome.expired } : result)
    if (!write.handOver && results.some(({ outcome }) => outcome === Outcome.expired)) await this.dropOwnCopies(write, results)
    const whyNot = overLimit === undefined ? failure : refusal(overLimit, 'it is too large for most of its holders')

    for (const point of points) this.below.hotKeys.forget(point)
    const isAnyStored = results.some(({ outcome }) => outcome === Outcome.stored)
    if (isAnyStored) call.onEvent?.({ type: 'stored', receipts: Math.min(...results.map(({ receipts }) => receipts)) })
    const explain = (outcome: number): Error => {
      if (outcome === Outcome.expired) return new InvalidRecordError(`The holders refused the record's times: ${clocks.complaint}`)
      return outcome === Outcome.elsewhere ? asker.errorFor(whyNot) : errorFor(outcome, write)
    }
    return { results, newer: [...newer.values()], errorFor: explain }
  }

  /** Gives our new addresses to whoever holds records of ours in a stretch. */
  async sendAuthor (record: SignedRecord, point: number, span: number): Promise<boolean> {
    const query = newQuery(Operation.write, point, { span, poll: Poll.all, write: { records: [], authors: [record], handOver: false } })
    return (await this.asker.path(query, { cancellation: new Cancellation() })).type === 'answer'
  }

  /** A record that only our own clock let in would come to life later, and outrank what we write in between. */
  private async dropOwnCopies (write: Write, results: WriteResult[]): Promise<void> {
    const refused = recordsOf(write).filter((_, i) => results[i].outcome === Outcome.expired).map(place)
    for (const [family, placed] of groupBy(refused, ({ family }) => family)) await this.below.holdings.drop(family, placed)
  }

  private tally (ballots: Ballots, point: number, slot: number, isOutranked: boolean): WriteResult {
    const { id, scale } = this.context.self
    const receipts = ballots.from(point, scale).map(({ signer, away, verdict }) => ({ outcome: verdict.at(slot) ?? Outcome.elsewhere, away, isOurs: signer === id }))
    return tally(receipts, { scale, isOutranked, isOnlyServer: this.standing.isOnlyServer })
  }

  private async noteNewer (write: Write, claimed: SignedRecord[], newer: Map<number, SignedRecord>): Promise<void> {
    if (claimed.length === 0) return
    const ours = recordsOf(write)
    const slots = groupBy(ours.keys(), i => mapKey(ours[i].key))
    for (const record of claimed.filter(({ kind }) => isKnown(kind)).slice(0, 4 * ours.length + 64)) {
      for (const i of slots.get(mapKey(record.key.subarray(0, GREATEST_SIZES.keyBytes))) ?? []) {
        const best = newer.get(i) ?? ours[i]
        if ((record.kind !== Kind.value && record.author !== best.author) || equals(record.signature, best.signature)) continue
        if (!await this.verifier.answers(record, best.kind, best.key)) return
        const order = record.kind === Kind.value ? await this.namespaces.order(record, best).catch(() => 0) : byStamp(record, best)
        if (order > 0) newer.set(i, record)
      }
    }
  }
}

/** In the order of a receipt, and without proofs. */
function recordsOf ({ records, batch }: Write): SignedRecord[] {
  const shared = batch?.shared
  return [...records, ...(shared === undefined ? [] : batch?.keys.map(key => ({ ...shared, key })) ?? [])]
}

function errorFor (outcome: number, { records }: Write): Error {
  switch (outcome) {
    case Outcome.unsupported:
      return new UnknownNamespaceError(`No other holder has a validator for the namespace "${printable(namespaceOf(records[0]?.key ?? NO_BYTES) ?? '')}"`)
    case Outcome.authorBytes:
      return new LimitExceededError('authorBytes', 'The holders store no more for this peer')
    case Outcome.storeBytes:
      return new LimitExceededError('storeBytes', 'The holders are full')
    case Outcome.keyBytes:
      return new LimitExceededError('keyBytes', 'The key is too long for most of its holders')
    case Outcome.valueBytes:
      return new LimitExceededError('valueBytes', 'The value is too large for most of its holders')
    case Outcome.storageFailed:
      return new StorageError('The holders could not write to their datastores: their disks may be full')
    case Outcome.superseded:
      return new SupersededError('The network holds a newer record')
    default:
      return new InvalidRecordError('The holders found the record invalid')
  }
}
