import { byStamp } from '../records/namespaces.ts'
import { Presence } from '../records/presence.ts'
import { rankOf } from '../records/provider-places.ts'
import { isVouched, peerOf } from '../records/record.ts'
import { isBelieved } from '../records/vouching.ts'
import { pointOf } from '../ring/point.ts'
import { sameBytes } from '../util/bytes.ts'
import { addTo } from '../util/lists.ts'
import { Kind, Operation } from '../wire/messages.ts'
import { Testimony } from './testimony.ts'
import type { FoundPeer } from './testimony.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Answer, SignedRecord } from '../wire/messages.ts'

/** What one source may add, in full keys: twice the records that one has, since a holder's limit may be higher than ours. */
const KEYS_PER_SOURCE = 4
/** A watch meets ever more sources. This is more than any one read has liars among its usual paths. */
const FULL_SOURCES = 32

/** What we have learned of one key's providers: the best record about each, withdrawals included. No source can use up another's room. */
export class ProviderSet {
  readonly point: number
  readonly records = new Map<string, SignedRecord>()
  /** Rises with each record taken in. */
  version = 0
  private readonly testimonies = new Map<string, Testimony>()
  /** For each provider, who first brought each author's record of it. And how many each source has brought. */
  private readonly sources = new Map<string, string[]>()
  private readonly brought = new Map<string, number>()
  /** How many bad records each source has brought in this reading. */
  private readonly forged = new Map<string, number>()
  /** For each provider, the addresses that each source has for it. */
  private readonly authors = new Map<string, Map<string, SignedRecord>>()
  /** The best word on each provider's presence, of the latest reading that had any. */
  private readonly words = new Map<string, { presence: number, reading: number }>()
  private reading = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly verifier: Verifier,
    private readonly links: Links,
    readonly key: Uint8Array
  ) {
    this.point = pointOf(key)
  }

  /** Takes in an answer. Returns the rank that it reached, if more is to come. */
  async add ({ records, authors, presence, more, sample }: Answer, source: string): Promise<number | undefined> {
    for (const [i, record] of records.entries()) {
      if (!this.verifier.isCurrent(record)) continue
      if (this.isWanted(record, source)) await this.admit(record, source)
      if (presence !== undefined) this.hear(peerOf(record), presence[i])
    }
    for (const author of authors.filter(({ kind, author }) => kind === Kind.peer && this.records.has(author))) {
      this.authors.set(author.author, (this.authors.get(author.author) ?? new Map<string, SignedRecord>()).set(source, author))
    }
    const last = records.at(-1)
    return more && !sample && last !== undefined ? rankOf(this.point, last) : undefined
  }

  /** What was said of presence before gives way to what is said from now on. */
  nextReading (): void {
    this.reading++
    this.forged.clear()
  }

  /** Undefined if no source has said. */
  presenceOf (id: string): number | undefined {
    return id === this.context.self.id ? Presence.alive : this.words.get(id)?.presence
  }

  /** The providers that have neither withdrawn nor expired. */
  listed (): string[] {
    const now = this.context.clock.now()
    return [...this.records.values()].filter(record => !record.withdrawn && record.expires > now).map(peerOf)
  }

  prune (): void {
    const now = this.context.clock.now()
    for (const id of [...this.records.values()].filter(({ expires }) => expires <= now).map(peerOf)) {
      for (const source of this.sources.get(id) ?? []) addTo(this.brought, source, -1)
      for (const byProvider of [this.records, this.testimonies, this.sources, this.authors, this.words]) byProvider.delete(id)
    }
  }

  /** Addresses are checked only now, so that a caller who stops early pays for no more than it took. */
  async describe (id: string): Promise<FoundPeer> {
    const presence = this.presenceOf(id)
    const isSure = presence === Presence.alive || presence === Presence.gone
    return { ...await this.locate(id), ...isSure && { alive: presence === Presence.alive } }
  }

  private async locate (id: string): Promise<FoundPeer> {
    const record = this.records.get(id)
    const vouched = record !== undefined && isVouched(record) ? this.testimonies.get(id)?.found(this.context.clock.now()) : undefined
    if (vouched !== undefined) return vouched
    const peer = this.links.peers.get(id)
    for (const author of [...this.authors.get(id)?.values() ?? []].sort((a, b) => byStamp(b, a))) {
      // What it has told us over its own connection needs no signature.
      if (peer?.isDirect === true && sameBytes(peer.addresses, author.addresses)) return { id, addresses: peer.addresses }
      if (!await this.verifier.isAuthorRecord(author)) continue
      // Under our own name, where no source can replace it with older ones.
      this.authors.set(id, new Map([['verified', author]]))
      return { id, addresses: author.addresses }
    }
    return { id, addresses: [] }
  }

  /** A bad record costs only itself, until a source has brought as many as a key has places. */
  private async admit (record: SignedRecord, source: string): Promise<void> {
    if (!await this.verifier.answersRead(record, { operation: Operation.findProviders, key: this.key })) addTo(this.forged, source, 1)
    // Another answer may have been taken in meanwhile.
    else if (this.isWanted(record, source)) this.take(record, source)
  }

  private hear (id: string, presence: number): void {
    const { reading, words } = this
    const word = words.get(id)
    const isBetter = word === undefined || word.reading < reading || word.presence < presence
    if (isBetter && presence <= Presence.alive && this.records.has(id)) words.set(id, { presence, reading })
  }

  private isWanted (record: SignedRecord, source: string): boolean {
    if (!isBelieved(this.context, record)) return false
    const known = this.testimonies.get(peerOf(record))
    const { providersPerKey } = this.context.config.limits
    const room = KEYS_PER_SOURCE * providersPerKey
    if ((this.forged.get(source) ?? 0) > providersPerKey) return false
    const hasRoom = (this.brought.get(source) ?? 0) < room && this.records.size < FULL_SOURCES * room
    return known === undefined ? hasRoom : known.isNews(record) && (hasRoom || known.hasHeard(record) || !isVouched(record))
  }

  private take (record: SignedRecord, source: string): void {
    const id = peerOf(record)
    const testimony = this.testimonies.get(id) ?? new Testimony()
    if (!testimony.hasHeard(record)) {
      this.sources.set(id, [...this.sources.get(id) ?? [], source])
      addTo(this.brought, source, 1)
    }
    testimony.add(record)
    this.testimonies.set(id, testimony)
    this.records.set(id, testimony.best ?? record)
    this.version++
  }
}
