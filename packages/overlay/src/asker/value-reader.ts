import { LimitExceededError, NoMajorityError } from '../errors.ts'
import { ABSTAINS, Ballots, READ_VERDICT_BYTES, verdictOn } from '../records/attestation.ts'
import { coverSize, isQuorum } from '../records/quorum.ts'
import { familyOf } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { NO_BYTES, mapKey } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { newQuery } from '../wire/bodies.ts'
import { answered, sizeLimitIn } from '../wire/message.ts'
import { Kind, Operation, Poll } from '../wire/messages.ts'
import type { Asker, Call } from './asker.ts'
import type { Searcher } from './searcher.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Member } from '../holder/member.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Answer, Query, SignedRecord } from '../wire/messages.ts'

/** A cover this many times its proper size is a crowd of made-up identities, whose vote means nothing. */
const CROWDED = 2.5
const MAX_VERSIONS = 128
const NO_VALUE = mapKey(verdictOn(undefined))

type Votes = Array<{ away: number }>

interface Count {
  /** By verdict, the largest first. */
  groups: Array<[string, Votes]>
  total: number
  abstaining: number
}

/** Reads a value: the best that any member can prove, or where nothing can be proved, what most members hold. */
export class ValueReader {
  constructor (
    private readonly context: Context,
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

  /** The winning record, which may be a withdrawal. */
  async read (key: Uint8Array, call: Call): Promise<SignedRecord | undefined> {
    const { asker, context: { self } } = this
    await asker.ready()
    const trusting = asker.verifyOf(call) === 'never'
    const query = newQuery(Operation.getValue, pointOf(key), trusting ? { key } : { key, poll: Poll.quorum, nonce: asker.nonce(), size: self.scale.size })
    const ballots = new Ballots(this.context, query)
    const versions = new Map<string, SignedRecord>()
    const ranked = this.namespaces.ranksItself(key)
    let decided: SignedRecord | undefined
    let overLimit: SizeLimit | undefined

    const hear = async (answer: Answer): Promise<boolean> => {
      overLimit ??= sizeLimitIn(answered(answer))
      await this.collect(key, answer, versions)
      await ballots.add(answer.attestations)
      const { groups, total, abstaining } = this.count(query, ballots, versions)
      const isEnough = (votes: Votes): boolean => isQuorum(votes.map(({ away }) => away), self.scale, abstaining)
      if (ranked) return versions.size > 0 && isEnough(groups.flatMap(([, votes]) => votes))
      const [verdict, votes] = groups.at(0) ?? [NO_VALUE, []]
      const isCarried = isEnough(votes) && votes.length > total / 2 && !this.isCrowd(total)
      decided = isCarried ? versions.get(verdict) : undefined
      return decided !== undefined
    }
    await this.searcher.search(query, call, { hear, hasFound: () => versions.size > 0, widened: { poll: Poll.all } })
    if (overLimit !== undefined && this.isMostlyUnseen(query, ballots, versions)) {
      throw new LimitExceededError(overLimit, 'The value is too large to be sent to this node')
    }
    return ranked || trusting ? await this.best([...versions.values()]) : decided ?? this.vote(query, ballots, versions)
  }

  async best (records: SignedRecord[]): Promise<SignedRecord | undefined> {
    let best: SignedRecord | undefined
    for (const record of records) {
      if (best === undefined || await this.namespaces.order(record, best).catch(() => 0) > 0) best = record
    }
    return best
  }

  /** Adds an answer's valid records, by verdict. */
  async collect (key: Uint8Array, { records }: Answer, versions: Map<string, SignedRecord>): Promise<void> {
    for (const record of records.slice(0, 64)) {
      const verdict = mapKey(verdictOn(record))
      if (!versions.has(verdict) && versions.size < MAX_VERSIONS && await this.verifier.answers(record, Kind.value, key)) versions.set(verdict, record)
    }
  }

  /** A vote for a record that we were not shown is spoilt, so a poller cannot leave the best one out. */
  private count (query: Query, ballots: Ballots, versions: Map<string, SignedRecord>): Count {
    // A byte more than a verdict has, so that a longer one matches none.
    const cast = groupBy(ballots.from(query.point, this.context.self.scale), ({ verdict }) => mapKey(verdict.subarray(0, READ_VERDICT_BYTES + 1)))
    const groups = [...cast].filter(([verdict]) => verdict === NO_VALUE || versions.has(verdict)).sort((a, b) => b[1].length - a[1].length)
    return { groups, total: groups.reduce((sum, [, votes]) => sum + votes.length, 0), abstaining: cast.get(mapKey(ABSTAINS))?.length ?? 0 }
  }

  private isCrowd (voters: number): boolean {
    return voters > CROWDED * this.context.self.scale.replication
  }

  /** Whether as many members signed for a record that we were not shown as for anything else. */
  private isMostlyUnseen (query: Query, ballots: Ballots, versions: Map<string, SignedRecord>): boolean {
    const { total, abstaining } = this.count(query, ballots, versions)
    return ballots.from(query.point, this.context.self.scale).length - abstaining >= 2 * total
  }

  /** After a wide lookup, those that have answered are all that will. */
  private vote (query: Query, ballots: Ballots, versions: Map<string, SignedRecord>): SignedRecord | undefined {
    const { scale } = this.context.self
    const { groups, total, abstaining } = this.count(query, ballots, versions)
    if (this.isCrowd(total)) throw new NoMajorityError(`${total} nodes claim to hold the key, where about ${scale.replication} should`)
    if (versions.size === 0) return undefined
    const [verdict, votes] = groups.at(0) ?? [NO_VALUE, []]
    if (votes.length <= total / 2 || votes.length < (coverSize(scale) - abstaining) / 3) {
      throw new NoMajorityError(`No majority of the key's holders agree: at most ${votes.length} of the ${total} that answered do`)
    }
    return versions.get(verdict)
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
