import { distance, fromText, pointOf } from '@shingle/overlay'
import { Attester, Kind, Operation, Outcome, newAnswer, signBatch, signRecord, subjectOf, verdictOn } from '@shingle/overlay/internals'
import type { Answer, Query, SignedRecord } from '@shingle/overlay/internals'
import type { SeededRandom, SimNode } from '@shingle/sim'

export const INVENTED = 'invented'

const textKey = (key: Uint8Array): string => Buffer.from(key).toString('latin1')

/** What faulty peers share: each other's keys, every record that any has seen, and one story for each key. */
export class Coalition {
  readonly members: SimNode[] = []
  /** Answer with valid provider records of their own, in place of saying that there are none. */
  offersProviders = false
  /** The first version seen of each record, to be replayed when it is stale. */
  private readonly oldest = new Map<string, SignedRecord>()
  private readonly invented = new Map<string, Promise<SignedRecord>>()
  private readonly around = new Map<number, { members: SimNode[], of: number }>()

  constructor (readonly random: SeededRandom) {}

  overhear ({ write }: Query): void {
    for (const record of write?.records ?? []) {
      if (!this.oldest.has(textKey(record.key))) this.oldest.set(textKey(record.key), record)
    }
  }

  /** The most convincing false answer that they can give. Asked as one member, the liar can sign only for itself. */
  async lie (liar: SimNode, query: Query): Promise<Answer> {
    const { operation, point, key = Uint8Array.of(), nonce, write } = query
    const nearest = (): SimNode[] => this.nearest(point, liar)
    const signers = (): SimNode[] => query.poll === 'self' ? [liar] : nearest()
    const attest = async (verdict: Uint8Array): Promise<Answer['attestations']> => nonce === undefined
      ? []
      : await Promise.all(signers().map(signer => new Attester(signer.overlay.parts.context).attest(nonce, subjectOf(query), verdict, false)))

    if (operation === Operation.findCover) return newAnswer({ contacts: nearest().map(member => member.overlay.parts.context.self.contact()) })
    if (write !== undefined) return newAnswer({ attestations: await attest(new Uint8Array(write.records.length + (write.batch?.keys.length ?? 0)).fill(Outcome.stored)) })
    if (operation === Operation.getValue) {
      const record = await this.falseValue(key)
      return newAnswer({ records: [record], print: 1, attestations: await attest(verdictOn(record)) })
    }
    if (operation === Operation.findPeer) return newAnswer()
    if (this.offersProviders) return newAnswer({ records: await Promise.all(signers().slice(0, query.limit).map(member => this.providerRecord(member, key))), print: 1 })
    // Half say "nothing here", and half name a peer that never provided the key.
    const [victim] = liar.host.wires.keys()
    const saysNothing = victim === undefined || this.random.fraction() < 0.5
    return saysNothing ? newAnswer() : newAnswer({ records: [{ ...await this.providerRecord(liar, key), author: victim }], print: 1 })
  }

  /** Those of them that could pass for the cover of a point. */
  private nearest (point: number, asked: SimNode): SimNode[] {
    const { reach, replication } = asked.overlay.parts.context.self.scale
    const known = this.around.get(point)
    if (known?.of === this.members.length) return known.members
    const members = this.members
      .filter(member => distance(member.position, point) < 8 * reach)
      .sort((a, b) => distance(a.position, point) - distance(b.position, point))
      .filter((member, rank) => rank < replication || distance(member.position, point) < reach)
      .slice(0, 4 * replication)
    this.around.set(point, { members, of: this.members.length })
    return members
  }

  private providerRecord (node: SimNode, key: Uint8Array): Promise<SignedRecord> {
    const { context } = node.overlay.parts
    const name = node.id + textKey(key)
    const record = this.invented.get(name) ?? signBatch(context, [key], context.clock.now(), false).then(({ shared }) => ({ ...shared as SignedRecord, key }))
    this.invented.set(name, record)
    return record
  }

  /** A stale version if the value proves itself, else one of their own making. */
  private async falseValue (key: Uint8Array): Promise<SignedRecord> {
    const isSigned = textKey(key).startsWith('/signed/')
    const stale = this.oldest.get(textKey(key))
    if (isSigned && stale !== undefined && pointOf(key) % 4 !== 0) return stale
    const { context } = this.members[0].overlay.parts
    const record = this.invented.get(textKey(key)) ?? signRecord(context, { kind: Kind.value, key, value: fromText(INVENTED), stamp: context.clock.now() + 60_000 })
    this.invented.set(textKey(key), record)
    return isSigned ? { ...await record, author: textKey(key).split('/')[2] } : await record
  }
}
