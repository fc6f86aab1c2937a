import { InvalidRecordError, LimitExceededError, StorageError, SupersededError, UnknownNamespaceError } from '../errors.ts'
import { coverSize } from '../records/quorum.ts'
import { Outcome, namespaceOf, place, recordsOf } from '../records/record.ts'
import { RING, distance } from '../ring/point.ts'
import { NO_BYTES, printable } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { newQuery } from '../wire/bodies.ts'
import { refusal } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { eitherFailure, unwatched } from './asker.ts'
import { Courier } from './courier.ts'
import { ReadBack } from './read-back.ts'
import { Receipts } from './receipts.ts'
import { NOT_TAKEN } from './tally.ts'
import type { Asker, Call, Listener } from './asker.ts'
import type { WriteResult } from './tally.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Records } from '../records/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'
import type { Query, SignedRecord, Write } from '../wire/messages.ts'

/** `everyone` waits for each member that is not silent. */
export type Demand = 'quorum' | 'everyone'

export interface Written {
  results: WriteResult[]
  /** Verified records that outrank ours. */
  newer: SignedRecord[]
  /** False if, after the receipts, no path could find what they said was stored. It never rejects. */
  isConfirmed: Promise<boolean>
  errorFor(outcome: number): Error
}

type Below = Pick<Routing, 'hotKeys' | 'planner'> & Pick<Linked, 'ring' | 'links' | 'clocks'> & Pick<Stored, 'holdings'> & Records

/** Sends records to their cover, says what became of them, and then makes sure. */
export class Writer {
  private readonly courier: Courier
  private readonly readBack: ReadBack

  constructor (private readonly context: Context, private readonly standing: Standing, private readonly asker: Asker, private readonly below: Below) {
    this.courier = new Courier(context, asker, below)
    this.readBack = new ReadBack(context, asker, this.courier, below.planner)
  }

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

  /** Resolves when the writes that have been acknowledged so far have been made sure of. */
  quiet (): Promise<void> {
    return this.readBack.quiet()
  }

  /** `points` are the records', in ring order. A hand-over is made sure of first, since its records are then dropped. */
  async write (write: Write, points: number[], call: Call, demand: Demand = 'quorum'): Promise<Written> {
    const { asker, readBack, context: { self, clock } } = this
    const trusting = asker.verifyOf(call) === 'never'
    const poll = trusting ? Poll.one : demand === 'everyone' ? Poll.all : Poll.quorum
    const receipts = this.receiptsFor(write, points, { poll, point: points[0], span: distance(points[0], points[points.length - 1]) })
    const startedAt = clock.elapsed()
    const { failure, isThorough, rest } = await this.courier.deliver(receipts, call)
    const { overLimit } = receipts
    let results = points.map((_, slot) => receipts.result(slot))

    const stored = [...results.keys()].filter(slot => results[slot].outcome === Outcome.stored)
    const needsNoCheck = isThorough || trusting || stored.length === 0
    const isConfirmed = needsNoCheck ? Promise.resolve(true) : this.confirm(receipts, stored, rest, clock.elapsed() - startedAt)
    if (readBack.isBusy) await call.cancellation.race(isConfirmed)
    if (write.handOver) {
      const isSafe = await isConfirmed
      results = results.map((result, slot) => ({ ...result, isSure: result.isSure && isSafe && (isThorough || !receipts.isDisputed(slot)) }))
    }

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
    return { results, newer: [...receipts.newer.values()], isConfirmed, errorFor: explain }
  }

  /** Gives our new addresses to whoever holds records of ours in a stretch. */
  async sendAuthor (record: SignedRecord, point: number, span: number): Promise<boolean> {
    const { asker, below: { planner } } = this
    const receipts = this.receiptsFor({ records: [], authors: [record], handOver: false }, [], { point, span, poll: Poll.all })
    const { query } = receipts
    const hear: Listener = (answer, source) => receipts.add(answer, source)
    const failure = await asker.follow(query, unwatched(), hear)
    if (planner.knowsCover(query)) return failure === undefined
    // There is no record to read back, so the other paths take the addresses themselves.
    const copy = { ...query, asked: receipts.signedTags, fresh: true }
    return eitherFailure(failure, await asker.wide(planner.paths(query).usual, copy, unwatched(), hear)) === undefined
  }

  private receiptsFor (write: Write, points: number[], { point, ...fields }: Pick<Query, 'point' | 'span' | 'poll'>): Receipts {
    const { context, asker } = this
    const query = newQuery(Operation.write, point, { ...fields, nonce: asker.nonce(), size: context.self.scale.size })
    return new Receipts(context, this.standing, this.below, { ...query, write }, points)
  }

  private confirm (...what: Parameters<ReadBack['confirm']>): Promise<boolean> {
    const confirming = this.readBack.confirm(...what)
    this.context.lifetime.background(confirming)
    return confirming.catch(() => false)
  }

  /** A record that only our own clock let in would come to life later, and outrank what we write in between. */
  private async dropOwnCopies (write: Write, results: WriteResult[]): Promise<void> {
    const refused = recordsOf(write).filter((_, i) => results[i].outcome === Outcome.expired).map(place)
    for (const [family, placed] of groupBy(refused, ({ family }) => family)) await this.below.holdings.drop(family, placed)
  }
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
