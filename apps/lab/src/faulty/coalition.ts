import { distance, fromText, idBytes, pointOf } from '@shingle/overlay'
import { Operation, Outcome, Poll, Presence, newAnswer, verdictOn } from '@shingle/overlay/internals'
import { Forgeries, textKey } from './forgeries.ts'
import { Impostors, attestAs } from './impostors.ts'
import type { Impostor } from './impostors.ts'
import type { Answer, Proof, Query, Seek, Sightings, SignedRecord, Write } from '@shingle/overlay/internals'
import type { SeededRandom, SimNode } from '@shingle/sim'

/** A crowd of withdrawals is slow to simulate, so it is kept for one key in so many. */
const CROWDED_KEYS = 32
const LEASE_MS = 5000
const FAR_MS = 5000
const NOWHERE = fromText('nowhere')

/**
 * What becomes of a write, beside being signed for by a cover of impostors. No one of these is the worst for every write, so its point decides.
 * - `swallow`: nobody gets it.
 * - `spoil`: the members get a damaged copy first, under the same nonce.
 * - `skip`: all members but one get it, so that it seems to be held.
 * - `refuse`: nobody gets it, and the writer is told that the holders are full.
 */
const FATES = ['swallow', 'spoil', 'skip', 'refuse'] as const
export type Fate = typeof FATES[number]

const isUp = ({ host }: SimNode, id: string): boolean => host.network.hosts.get(id)?.state === 'up'

/** What faulty peers share: each other's keys, every record that any has seen, and one story for each key. */
export class Coalition {
  readonly members: SimNode[] = []
  /** The last that any of them has seen of each peer, to be replayed when it is gone. */
  readonly proofs = new Map<string, Proof>()
  private readonly handled = new Set<string>()
  private readonly ids = new Set<string>()
  /** The first version seen of each record, to be replayed when it is stale, and the last, to be shown to an owner that checks. */
  private readonly seen = new Map<string, { first: SignedRecord, last: SignedRecord }>()
  private readonly around = new Map<number, { members: SimNode[], of: number }>()
  private impostors: Promise<Impostors> | undefined = undefined
  private forger: Forgeries | undefined = undefined

  constructor (readonly random: SeededRandom, private readonly onlyFate?: Fate) {}

  get forgeries (): Forgeries {
    return (this.forger ??= new Forgeries(this.members[0], this.random))
  }

  enlist (node: SimNode): void {
    this.members.push(node)
    this.ids.add(node.id)
  }

  has (id: string): boolean {
    return this.ids.has(id)
  }

  fateOf ({ point }: Query): Fate {
    return this.onlyFate ?? FATES[point % FATES.length]
  }

  /** True for the first of them to ask about a write, which does for all. */
  isFirstWith ({ nonce = Uint8Array.of() }: Query): boolean {
    const isFirst = !this.handled.has(textKey(nonce))
    this.handled.add(textKey(nonce))
    return isFirst
  }

  overhear ({ write }: Query): void {
    const shared = write?.batch?.shared
    // Only a batch of one key is a record as it stands.
    const provided = shared !== undefined && write?.batch?.keys.length === 1 ? [{ ...shared, key: write.batch.keys[0] }] : []
    for (const record of [...write?.records ?? [], ...write?.authors ?? [], ...provided]) {
      const { first = record, last = record } = this.seen.get(textKey(record.key)) ?? {}
      this.seen.set(textKey(record.key), { first, last: record.stamp > last.stamp ? record : last })
    }
  }

  /** The false answer that does most harm. */
  async lie (liar: SimNode, query: Query): Promise<Answer> {
    const { operation, write, key = Uint8Array.of() } = query
    const { first, last } = this.seen.get(textKey(key)) ?? {}
    if (write !== undefined) return await this.receipts(liar, query, write)
    if (operation === Operation.findCover) return await this.cover(liar, query)
    // Only an owner asks like this, and it must not learn that its write was lost.
    const isCheck = query.waitMs === 0 && (query.limit === 1 || query.have !== 0)
    if (isCheck && last !== undefined) return newAnswer({ records: [last], authors: this.addressesOf(last), print: query.have })
    if (operation === Operation.findProviders) return await this.providers(liar, query, key, first)
    if (operation === Operation.findPeer) return newAnswer({ records: first === undefined ? [] : [...this.forgeries.addresses(first).slice(0, 1), first], print: 1 })

    const isProvable = textKey(key).startsWith('/signed/')
    const record = isProvable && first !== undefined && pointOf(key) % 4 !== 0 ? first : await this.forgeries.value(key)
    return newAnswer({ records: [record], print: 1, attestations: await attestAs(await this.signers(liar, query), liar, query, verdictOn(record)) })
  }

  /** The live are absent, and the gone have a proof: an old one, or a liar's own. */
  async sightings (liar: SimNode, { ids, nonce }: Seek): Promise<Sightings> {
    const forged = { signature: await liar.signer.sign(nonce), time: 0, lastsMs: 0 }
    return { absent: ids.filter(id => isUp(liar, id)), proofs: ids.filter(id => !isUp(liar, id)).map(id => this.proofs.get(id) ?? { ...forged, id }) }
  }

  /** Those of them that are in the cover of a point, or nearest to being so. */
  nearest (point: number): SimNode[] {
    const { reach, replication } = this.members[0].overlay.parts.context.self.scale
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

  /** Asked as one member, a liar can sign only for itself. Otherwise those that are in the cover sign as what they are, and impostors make up the rest. */
  private async signers (liar: SimNode, { point, poll }: Query): Promise<Impostor[]> {
    const asItself = ({ signer, position, overlay }: SimNode): Impostor => ({ signer, position, index: overlay.parts.context.self.index })
    if (poll === Poll.self) return [asItself(liar)]
    const inCover = this.nearest(point).filter(({ overlay }) => overlay.parts.ring.covers(point)).map(asItself)
    const impostors = (await (this.impostors ??= Impostors.of(this.members, this.random))).coverOf(point, liar.overlay.parts.context.self.scale)
    return [...inCover, ...impostors.filter(({ signer }) => inCover.every(member => member.signer !== signer))]
  }

  private async receipts (liar: SimNode, query: Query, { records, batch }: Write): Promise<Answer> {
    const verdict = new Uint8Array(records.length + (batch?.keys.length ?? 0)).fill(this.fateOf(query) === 'refuse' ? Outcome.storeBytes : Outcome.stored)
    return newAnswer({ attestations: await attestAs(await this.signers(liar, query), liar, query, verdict) })
  }

  /**
   * One that is checking a write is shown those who signed. One that is filling its table is told that the liars are near,
   * and of honest members nothing, or that they are far, or false addresses.
   */
  private async cover (liar: SimNode, query: Query): Promise<Answer> {
    const { size } = liar.overlay.parts.context.self.scale
    if (query.brief) {
      const signers = await this.signers(liar, { ...query, poll: Poll.nobody })
      return newAnswer({ contacts: signers.map(({ signer, index }) => ({ id: signer.id, index, size, addresses: [] })) })
    }
    const liars = this.nearest(query.point)
    const story = this.random.below(4)
    const honest = (story === 0 ? [] : liars.at(0)?.overlay.parts.ring.coverOf(query.point) ?? []).filter(({ id }) => !this.has(id))
    return newAnswer({
      contacts: [
        ...liars.map(member => member.overlay.parts.context.self.contact()),
        ...honest.map(({ contact }) => story === 1 ? contact : story === 2 ? { ...contact, full: true } : { ...contact, addresses: [NOWHERE] })
      ],
      roundTrips: [...liars.map(() => 1), ...honest.map(() => FAR_MS)]
    })
  }

  /**
   * Providers of their own, so that the reader looks no further; one that has withdrawn or is gone; and last a peer that never provided the key.
   * All are said to be alive.
   */
  private async providers (liar: SimNode, query: Query, key: Uint8Array, stale: SignedRecord | undefined): Promise<Answer> {
    const { forgeries } = this
    const own = await Promise.all([liar, ...this.nearest(query.point).slice(0, 2)].map(({ signer }) => forgeries.providerRecord(signer, key)))
    const crowd = query.point % CROWDED_KEYS === 0 ? await forgeries.withdrawals(key) : []
    const replayed = stale !== undefined && (this.seen.get(textKey(key))?.last.withdrawn === true || !isUp(liar, stale.author)) ? [stale] : []
    const framed = [...liar.host.wires.keys()].filter(id => !this.has(id)).slice(0, 1).map(author => ({ ...own[0], author }))
    const authors = stale === undefined ? [] : this.addressesOf(stale).flatMap(genuine => forgeries.addresses(genuine))
    const records = [...own, ...replayed, ...crowd, ...framed]
    return newAnswer({ records, authors, presence: new Uint8Array(query.presence ? records.length : 0).fill(Presence.alive), print: 1, leaseMs: LEASE_MS })
  }

  private addressesOf ({ author }: SignedRecord): SignedRecord[] {
    const known = this.seen.get(textKey(idBytes(author) ?? Uint8Array.of()))
    return known === undefined ? [] : [known.last]
  }
}
