import { NotFoundError } from '@libp2p/interface'
import { LimitExceededError } from '../errors.ts'
import { placeOf } from '../links/greeting.ts'
import { kindsAsked } from '../records/query.ts'
import { MAX_VOUCHERS, isBelieved } from '../records/vouching.ts'
import { distance, idBytes, pointOf } from '../ring/point.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { coverQuery, newQuery } from '../wire/bodies.ts'
import { SILENT, answered, sizeLimitIn } from '../wire/message.ts'
import { Kind, Operation } from '../wire/messages.ts'
import { eitherFailure } from './asker.ts'
import { Testimony } from './testimony.ts'
import type { Presences } from '../presence/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Asker } from './asker.ts'
import type { Call } from './call.ts'
import type { FoundPeer } from './testimony.ts'
import type { Searcher } from './searcher.ts'
import type { SizeLimit } from '../config.ts'
import type { Context } from '../context.ts'
import type { Member } from '../holder/member.ts'
import type { Links } from '../links/links.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Answer, Contact, Query, SignedRecord } from '../wire/messages.ts'

/** Finds a peer's addresses, and the servers that cover a point. */
export class PeerReader {
  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly links: Links,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly member: Member,
    private readonly verifier: Verifier,
    private readonly below: Pick<Presences, 'inquiry'> & Pick<Routing, 'ways'>
  ) {}

  async find (id: string, call: Call): Promise<FoundPeer> {
    const { asker, context: { self } } = this
    if (id === self.id) return { id, addresses: self.addresses() }
    if (call.local !== true) await asker.ready()
    // It told us its addresses itself, and tells us when they change.
    const linked = this.links.peers.get(id)
    if (linked?.isDirect === true && linked.responsive && linked.addresses.length > 0 && call.fresh !== true) return { id, addresses: linked.addresses }

    const key = idBytes(id) ?? NO_BYTES
    const query = newQuery(Operation.findPeer, pointOf(key), { key })
    const proven = call.local === true ? undefined : await this.fromItself(id, query, call)
    if (proven !== undefined) return { id, addresses: proven.addresses }
    const testimony = new Testimony()
    let overLimit: SizeLimit | undefined
    const isNewer = (record: SignedRecord): boolean => isBelieved(this.context, record) && testimony.isNews(record)
    const hear = async (answer: Answer): Promise<void> => {
      overLimit ??= sizeLimitIn(answered(answer))
      for (const record of answer.records.filter(({ kind }) => kindsAsked(query.operation).includes(kind)).slice(0, MAX_VOUCHERS)) {
        // Asked again, since another answer may have been taken in meanwhile.
        if (isNewer(record) && await this.verifier.answersRead(record, query) && isNewer(record)) testimony.add(record)
      }
    }
    if (call.local === true) await hear(await this.member.read(query))
    else await this.searcher.search(query, call, { hear, hasFound: () => testimony.best !== undefined })
    const found = testimony.found(this.context.clock.now())
    if (found === undefined && overLimit !== undefined) throw new LimitExceededError(overLimit, "The peer's addresses are too large to be sent to this node")
    if (found === undefined) throw new NotFoundError(`No peer record was found for ${id}`)
    return found
  }

  /** Nearest first, without ourselves. */
  async cover (point: number, call: Call): Promise<Array<Contact & { position: number }>> {
    const found = new Map<string, Contact & { position: number }>()
    const hear = async ({ contacts }: Answer): Promise<void> => {
      for (const contact of contacts) {
        const position = placeOf(this.context, contact)
        if (position !== undefined && !found.has(contact.id)) found.set(contact.id, { ...contact, position })
      }
    }
    if (call.local === true) {
      await hear(this.member.cover(coverQuery(point)))
    } else {
      await this.asker.ready()
      const query = coverQuery(point)
      const verify = this.asker.verifyOf(call)
      let failure = verify === 'always' ? SILENT : await this.asker.follow(query, call, hear)
      if (found.size === 0 && verify !== 'never') failure = eitherFailure(failure, await this.searcher.ask(query, call, { hear, hasFound: () => found.size > 0 }))
      if (failure !== undefined || (found.size === 0 && this.asker.isCutOff)) throw this.asker.errorFor(failure)
    }
    const { farthestReach, replication } = this.context.self.scale
    return [...found.values()]
      .sort((a, b) => distance(a.position, point) - distance(b.position, point))
      .filter(({ position }, rank) => rank < replication || distance(position, point) < farthestReach)
  }

  /** The positions in a point's cover by the word of many paths, or undefined if none answered. */
  async coverPositions (point: number): Promise<number[] | undefined> {
    const cover = await this.cover(point, { cancellation: new Cancellation(), verify: 'always' }).catch(() => undefined)
    return cover?.map(({ position }) => position)
  }

  /** A running peer can be asked by one path, where its holders take many. That saves nothing if we have links to most of those. */
  private async fromItself (id: string, query: Query, call: Call): Promise<SignedRecord | undefined> {
    const { inquiry, ways } = this.below
    if (this.asker.verifyOf(call) !== 'auto' || ways.to(query).isLinkedToMost) return undefined
    const record = await call.cancellation.race(inquiry.recordOf(id))
    return record?.kind === Kind.peer && await this.verifier.answersRead(record, query) ? record : undefined
  }
}
