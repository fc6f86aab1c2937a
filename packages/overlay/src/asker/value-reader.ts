import { LimitExceededError, NoMajorityError } from '../errors.ts'
import { verdictOn } from '../records/attestation.ts'
import { familyOf } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { NO_BYTES, mapKey } from '../util/bytes.ts'
import { sleep } from '../util/time.ts'
import { newQuery } from '../wire/bodies.ts'
import { answered, sizeLimitIn } from '../wire/message.ts'
import { Kind, Operation, Poll } from '../wire/messages.ts'
import { NO_VALUE, count, voteIn } from './votes.ts'
import type { Asker, Listener } from './asker.ts'
import type { Call } from './call.ts'
import type { Progress } from './read-plan.ts'
import type { Searcher } from './searcher.ts'
import type { Vote } from './votes.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Member } from '../holder/member.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Ledger } from '../store/ledger.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** Of one answer. Its members seldom hold more than two. */
const MAX_VERSIONS = 8
/** Long enough for a write that has reached some members to reach the rest, over a wide area. */
const RECOUNT_AFTER_MS = 500

/** Reads a value: the best that any member can prove, or where nothing can be proved, what most sources say. */
export class ValueReader {
  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly ring: RingView,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly member: Member,
    private readonly ledger: Ledger,
    private readonly namespaces: Namespaces,
    private readonly verifier: Verifier
  ) {}

  /** Undefined if there is none, or it was withdrawn. */
  async get (key: Uint8Array, call: Call): Promise<Uint8Array | undefined> {
    this.namespaces.checkKey(key)
    if (call.local === true) return await this.local(key)
    const record = await this.read(key, call)
    return record === undefined || record.withdrawn ? undefined : record.value ?? NO_BYTES
  }

  /** The winning record, which may be a withdrawal. Honest holders are split while a write spreads or they repair, so a split vote is taken twice. */
  async read (key: Uint8Array, call: Call): Promise<SignedRecord | undefined> {
    try {
      return await this.readOnce(key, call)
    } catch (error) {
      if (!(error instanceof NoMajorityError)) throw error
      await call.cancellation.race(sleep(this.context.clock, RECOUNT_AFTER_MS))
      return await this.readOnce(key, call)
    }
  }

  async best (records: SignedRecord[]): Promise<SignedRecord | undefined> {
    let best: SignedRecord | undefined
    for (const record of records) {
      if (best === undefined || await this.namespaces.order(record, best).catch(() => 0) > 0) best = record
    }
    return best
  }

  /** Adds one answer's valid records, by verdict. */
  async collect (key: Uint8Array, records: SignedRecord[], versions: Map<string, SignedRecord>): Promise<void> {
    for (const record of records.slice(0, MAX_VERSIONS)) {
      const verdict = mapKey(verdictOn(record))
      if (!versions.has(verdict) && await this.verifier.answers(record, Kind.value, key)) versions.set(verdict, record)
    }
  }

  private async readOnce (key: Uint8Array, call: Call): Promise<SignedRecord | undefined> {
    const { asker, context: { self } } = this
    await asker.ready()
    const trusting = asker.verifyOf(call) === 'never'
    const isVote = !trusting && !this.namespaces.ranksItself(key)
    const query = newQuery(Operation.getValue, pointOf(key), { key, fresh: !trusting, nonce: isVote ? asker.nonce() : undefined })
    const versions = new Map<string, SignedRecord>()
    const votes = new Map<string, Vote>()
    const prints = new Set<number>()
    const overLimits: Array<SizeLimit | undefined> = []

    const hear: Listener = async (answer, { id, kind }) => {
      overLimits.push(sizeLimitIn(answered(answer)))
      prints.add(answer.print)
      const vote = isVote ? voteIn(answer, kind) : undefined
      await this.collect(key, isVote ? answer.records.filter(record => mapKey(verdictOn(record)) === vote?.verdict) : answer.records, versions)
      // A vote for a record that we were not shown is spoilt.
      if (vote !== undefined && (vote.verdict === undefined || vote.verdict === NO_VALUE || versions.has(vote.verdict))) votes.set(`${kind} ${id}`, vote)
    }
    const progress = (): Progress => {
      if (!isVote || versions.size === 0) return versions.size > 0 && prints.size === 1 ? 'found' : 'lacking'
      const { carried, most, total } = count([...votes.values()], self.scale, asker.nodesOnPath)
      return carried !== undefined && most === total ? 'found' : 'contested'
    }
    const poll = { poll: Poll.quorum, nonce: query.nonce ?? asker.nonce(), size: self.scale.size }
    await this.searcher.search(query, call, { hear, progress, poll, hasFound: () => versions.size > 0 })
    this.checkLimits(overLimits, versions.size > 0)
    if (!isVote || versions.size === 0) return await this.best([...versions.values()])

    const { carried, most, total } = count([...votes.values()], self.scale, asker.nodesOnPath)
    if (carried === undefined) throw new NoMajorityError(`No majority of the key's holders agree: at most ${most} of the ${total} answers do`)
    return versions.get(carried)
  }

  /** Liars can plead a limit too. So against a value that did come, that counts only if our frames really are smaller than most. */
  private checkLimits (overLimits: Array<SizeLimit | undefined>, hasFound: boolean): void {
    const { ring: { peers }, context: { config } } = this
    const met = overLimits.filter(limit => limit !== undefined)
    const isSmall = (): boolean => 2 * peers.filter(({ sizes }) => sizes.frameBytes > config.limits.frameBytes).length >= peers.length
    if (met.length > 0 && (!hasFound || (2 * met.length >= overLimits.length && isSmall()))) {
      throw new LimitExceededError(met[0], 'The value is too large to be sent to this node')
    }
  }

  private async local (key: Uint8Array): Promise<Uint8Array | undefined> {
    const point = pointOf(key)
    const listed = await this.ledger.find(familyOf(Kind.value, key), point, key)
    const [stored] = (await this.member.read(newQuery(Operation.getValue, point, { key }))).records
    const own = listed !== undefined && await this.namespaces.objectionTo({ ...listed, author: this.context.self.id }) === undefined ? listed : undefined
    const held = stored !== undefined && !await this.verifier.hasLapsed(stored) ? stored : undefined
    const ownWins = held === undefined || (own !== undefined && (await this.namespaces.select(key, own.value, held.value) || own.stamp - held.stamp) > 0)
    const best = ownWins ? own : held
    return best === undefined || best.withdrawn ? undefined : best.value ?? NO_BYTES
  }
}
