import { InvalidRecordError, LimitExceededError, StorageError, SupersededError, UnknownNamespaceError } from '../errors.ts'
import { bytesOfWrite } from '../records/query.ts'
import { isMajority } from '../records/quorum.ts'
import { Outcome, namespaceOf, place, recordsOf } from '../records/record.ts'
import { RING, distance } from '../ring/point.ts'
import { isForUs, linkedMembers } from '../routing/covering.ts'
import { NO_BYTES, printable } from '../util/bytes.ts'
import { deferred } from '../util/deferred.ts'
import { groupBy } from '../util/lists.ts'
import { newQuery } from '../wire/bodies.ts'
import { refusal } from '../wire/message.ts'
import { Operation, Poll } from '../wire/messages.ts'
import { unwatched } from './call.ts'
import { Receipts } from './receipts.ts'
import { NOT_TAKEN } from './tally.ts'
import { nextWriteStep, openingSteps } from './write-plan.ts'
import type { Verify } from '../options.ts'
import type { Path } from '../routing/paths.ts'
import type { Refused } from '../wire/message.ts'
import type { Asker } from './asker.ts'
import type { Call } from './call.ts'
import type { Plan } from './step.ts'
import type { WriteResult } from './tally.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Standing } from '../membership/standing.ts'
import type { Records } from '../records/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'
import type { Query, SignedRecord, Write } from '../wire/messages.ts'
import type { Outset } from './write-plan.ts'

/** With more writes than this still being checked, a new one waits for its own check. */
const MAX_CHECKING = 256

/** Whose receipts a write waits for: a quorum's, or those of each member that is not silent. If they never come, it goes by those that did. */
export type Demand = 'quorum' | 'everyone'

export interface Written {
  /** One for each record. */
  results: WriteResult[]
  /** Verified records that outrank ours. */
  newer: SignedRecord[]
  /** Settles when the check has ended, which may be after the write resolves. False if it should be sent again later. */
  isConfirmed: Promise<boolean>
  errorFor(outcome: number): Error
}

/** A write whose receipts are enough for the caller, or that has no step left. */
interface Delivery {
  receipts: Receipts
  /** Settles when no step is left. A refusal if nobody answered at all. */
  ended: Promise<Refused | undefined>
  /** Why nobody has answered, if so. */
  failure: Refused | undefined
}

type Below = Pick<Routing, 'hotKeys' | 'ways'> & Pick<Linked, 'ring' | 'links' | 'clocks'> & Pick<Stored, 'holdings'> & Records

/** Sends records to their cover as `write-plan.ts` says, and tells what became of them. A write travels on whether or not its caller waits. */
export class Writer {
  private readonly checking = new Set<Promise<unknown>>()

  constructor (
    private readonly context: Context<'config' | 'lifetime' | 'self' | 'signer'>,
    private readonly standing: Standing,
    private readonly asker: Asker,
    private readonly below: Below
  ) {}

  /** How far apart the keys of one write may lie. Most of either end's cover then holds them all. */
  get widestSpan (): number {
    const { reach } = this.context.self.scale
    return reach === RING ? RING - 1 : Math.floor(reach / 4)
  }

  /** Whether a write could reach anyone. */
  get hasPeers (): boolean {
    return !this.standing.isOffline
  }

  ready (): Promise<void> | undefined {
    return this.asker.ready()
  }

  /** Resolves when the writes that have been acknowledged so far have been checked. */
  async quiet (): Promise<void> {
    await Promise.all(this.checking)
  }

  /** `points` are the records', in ring order. */
  async write (write: Write, points: number[], call: Call, demand: Demand = 'quorum'): Promise<Written> {
    const { asker, checking, below: { hotKeys, clocks } } = this
    const verify = asker.verifyOf(call)
    const poll = { never: Poll.one, always: Poll.all, auto: demand === 'everyone' ? Poll.all : Poll.quorum }[verify]
    call.cancellation.throwIfCancelled()
    const fields = { poll, point: points[0], span: distance(points[0], points[points.length - 1]) }
    const deliver = (): Promise<Delivery> => call.cancellation.race(this.deliver(write, points, fields, call))
    const { receipts, ended, failure } = await asker.despiteBreaks(deliver, ({ receipts }) => receipts.isUnanswered)

    const isConfirmed = ended.then(() => receipts.isConfirmed, () => false).finally(() => checking.delete(isConfirmed))
    checking.add(isConfirmed)
    if (checking.size > MAX_CHECKING) await call.cancellation.race(isConfirmed)
    // The records of a hand-over are dropped on its result, so that waits for the check.
    const isSafe = !write.handOver || await isConfirmed
    const results = points.map((_, slot) => {
      const result = this.resultOf(receipts, slot, verify, failure)
      return write.handOver ? { ...result, isSure: result.isSure && isSafe && !receipts.isDisputed(slot) } : result
    })

    if (!write.handOver) await this.dropOwnCopies(write, results)
    for (const point of points) hotKeys.forget(point)
    const isAnyStored = results.some(({ outcome }) => outcome === Outcome.stored)
    if (isAnyStored) call.onEvent?.({ type: 'stored', receipts: Math.min(...results.map(({ receipts }) => receipts)) })

    const whyNot = receipts.overLimit === undefined ? failure : refusal(receipts.overLimit, 'it is too large for most of its holders')
    const explain = (outcome: number): Error => {
      if (outcome === Outcome.expired) return new InvalidRecordError(`The holders refused the record's times: ${clocks.complaint}`)
      return outcome === Outcome.elsewhere ? asker.errorFor(whyNot) : errorFor(outcome, write)
    }
    return { results, newer: [...receipts.newer.values()], isConfirmed, errorFor: explain }
  }

  /** Gives our new addresses to whoever holds records of ours in a stretch. Resolves to whether they took them. */
  async sendAuthor (record: SignedRecord, point: number, span: number): Promise<boolean> {
    const { receipts, ended } = await this.deliver({ records: [], authors: [record], handOver: false }, [], { point, span, poll: Poll.all }, unwatched())
    return await ended === undefined && receipts.isConfirmed
  }

  private async deliver (write: Write, points: number[], { point, ...fields }: Pick<Query, 'point' | 'span' | 'poll'>, call: Call): Promise<Delivery> {
    const { asker, context } = this
    const query = { ...newQuery(Operation.write, point, { ...fields, nonce: asker.nonce(), size: context.self.scale.size }), write }
    const receipts = new Receipts(context, this.standing, this.below, query, points)
    const verify = asker.verifyOf(call)
    const resolved = deferred<undefined>()
    let hasResolved = false
    const onEvent: Call['onEvent'] = event => { if (!hasResolved && !call.cancellation.cancelled) call.onEvent?.(event) }
    const plan = this.planFor(query, verify, receipts, () => hasResolved)
    const ended = asker.run(plan, { ...call, ...unwatched(), onEvent }, async (answer, source, { by }) => {
      if (by === 'roll-call') receipts.addRoll(answer, source)
      else await receipts.add(answer, source)
      hasResolved ||= verify !== 'always' && receipts.areEnough
      if (hasResolved) resolved.resolve(undefined)
    })
    context.lifetime.background(ended)
    return { receipts, ended, failure: await Promise.race([resolved.promise, ended]) }
  }

  /** Gives the pure plan its facts, and notes whom each step reaches. */
  private planFor (query: Query, verify: Verify, receipts: Receipts, hasResolved: () => boolean): Plan {
    const { context: { self }, below: { ring, ways, links: { calls: { uplink } } } } = this
    const spareCopies = (): number => uplink.spareCopies(bytesOfWrite(query))
    const outset: Outset = {
      query,
      verify,
      self,
      isMember: isForUs(self, ring, query),
      linked: ring.coverOf(query.point).filter(peer => peer.kept && peer.responsive),
      firstHop: linkedMembers(self, ring, query).find(peer => peer.responsive),
      paths: ways.to(query),
      spareCopies: spareCopies()
    }
    const opening = openingSteps(outset)
    const [carriers, handed] = [new Set<Path>(), new Set<string>()]
    return round => {
      const step = opening.at(round) ?? nextWriteStep(outset, {
        followUps: round - opening.length,
        hasResolved: hasResolved(),
        isUnanswered: !hasResolved() && receipts.isUnanswered,
        wasHanded: handed.size > 0,
        get signedTags () { return receipts.signedTags },
        spareCopies: spareCopies(),
        hasCarried: path => carriers.has(path),
        hasClaimed: ({ first }) => receipts.isClaimedBy(first.id),
        hasSigned: ({ id }) => receipts.hasSigned(id),
        lackBy: ({ first }) => receipts.lackBy(first.id, handed)
      })
      for (const send of step?.sends ?? []) {
        if (send.by === 'paths') for (const path of send.paths) carriers.add(path)
        if (send.by === 'links') for (const { id } of send.members) handed.add(id)
      }
      return step
    }
  }

  private resultOf (receipts: Receipts, slot: number, verify: Verify, failure: Refused | undefined): WriteResult {
    const { context: { self }, below: { clocks } } = this
    const result = receipts.result(slot)
    // Members that it was too large to be sent to would outvote those that took it.
    if (receipts.overLimit !== undefined && verify !== 'never' && !isMajority(result.receipts, self.scale)) return NOT_TAKEN
    // A clock that is behind cannot verify the newer records that holders show it.
    const isClockAtFault = result.outcome === Outcome.elsewhere && failure === undefined && clocks.isOff
    return isClockAtFault ? { ...result, outcome: Outcome.expired } : result
  }

  /** A record that only our own clock let in would come to life later, and outrank what we write in between. */
  private async dropOwnCopies (write: Write, results: WriteResult[]): Promise<void> {
    if (results.every(({ outcome }) => outcome !== Outcome.expired)) return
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
