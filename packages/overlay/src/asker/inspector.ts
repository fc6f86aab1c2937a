import { equals } from 'uint8arrays/equals'
import { rankOf } from '../records/provider-places.ts'
import { isVouched } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { NO_BYTES, sameBytes } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { EMPTY_PRINT, newQuery } from '../wire/bodies.ts'
import { Kind, Operation } from '../wire/messages.ts'
import type { Asker } from './asker.ts'
import type { Call } from './call.ts'
import type { Searcher } from './searcher.ts'
import type { Context } from '../context.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Answer, Own, Query } from '../wire/messages.ts'

/**
 * - `held`, and `readdress` if with other addresses than ours.
 * - `missing`: nothing is at the key. `displaced`: only the records of others are, which at a full key is in order.
 * - `unsure`: those that answered are still fetching. `unknown`: nobody did.
 */
export type Finding = 'held' | 'readdress' | 'missing' | 'displaced' | 'unsure' | 'unknown'

export type OwnRecord = Pick<Own, 'kind' | 'key' | 'stamp' | 'value'>

/** Asks for our own record, and for none of the others at its key. */
function queryFor ({ kind, key }: OwnRecord, author: string): Query {
  const point = pointOf(key)
  if (kind === Kind.provider) return newQuery(Operation.findProviders, point, { key, after: rankOf(point, { kind, author }) - 1, limit: 1 })
  return newQuery(kind === Kind.value ? Operation.getValue : Operation.findPeer, point, { key })
}

/** Reads one of our own records back from the others who should hold it. Our own copy counts for nothing. */
export class Inspector {
  constructor (
    private readonly context: Context<'self'>,
    private readonly asker: Asker,
    private readonly searcher: Searcher,
    private readonly namespaces: Namespaces,
    private readonly verifier: Verifier
  ) {}

  /** `addresses` are those that we have last signed. */
  async inspect (own: OwnRecord, addresses: Uint8Array[]): Promise<Finding> {
    const { asker, context: { self } } = this
    const query = queryFor(own, self.id)
    const call: Call = { cancellation: new Cancellation(), fresh: true, verify: 'auto' }
    const findings = new Set<Finding>()
    const hear = async (answer: Answer): Promise<void> => {
      if (answer.hops > 0) findings.add(await this.judge(own, addresses, answer))
    }
    const hasFound = (): boolean => findings.has('held') || findings.has('readdress')
    await asker.follow(query, call, hear, true)
    // One holder may be behind, and repair will see to that. A peer record costs less to write again than to search for.
    if (!hasFound() && own.kind !== Kind.peer) await this.searcher.ask(query, call, { hear, hasFound, isLacking: true })
    return (['readdress', 'held', 'displaced', 'missing', 'unsure'] as const).find(finding => findings.has(finding)) ?? 'unknown'
  }

  private async judge (own: OwnRecord, addresses: Uint8Array[], answer: Answer): Promise<Finding> {
    const { id } = this.context.self
    const record = answer.records.find(({ author }) => own.kind === Kind.value || author === id)
    if (record === undefined || !await this.verifier.answers(record, own.kind, own.key)) {
      if (answer.overLimit !== '' && own.kind !== Kind.provider) return 'held'
      const isAbsent = answer.print === EMPTY_PRINT || (own.kind === Kind.peer && answer.records.some(isVouched))
      return answer.unsure ? 'unsure' : isAbsent ? 'missing' : 'displaced'
    }
    if (own.kind === Kind.value) {
      const order = await this.namespaces.select(own.key, record.value, own.value).catch(() => 0) || record.stamp - own.stamp
      return order >= 0 || equals(record.value ?? NO_BYTES, own.value ?? NO_BYTES) ? 'held' : 'displaced'
    }
    if (record.withdrawn) return 'displaced'
    const listed = own.kind === Kind.peer ? record : answer.authors.find(({ author }) => author === id)
    return listed === undefined || sameBytes(listed.addresses, addresses) ? 'held' : 'readdress'
  }
}
