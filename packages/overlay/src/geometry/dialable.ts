import { placeOf } from '../links/greeting.ts'
import { RING, wrap } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { stretchesFor } from './client-links.ts'
import { UNKNOWN_MS } from './cover.ts'
import type { FindCover, Named } from './cover.ts'
import type { Entry } from './entry.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_KNOWN = 64
/** What one answer may add, so that no one liar fills the list. */
const LEARNED_AT_ONCE = 8
const COVERS_A_SEARCH = 4

/**
 * The servers that a client can dial, where that is only some of them, as in a browser. Any server can route for a client,
 * so an entry whose cover has none searches its stretch of the ring, and takes one from wherever it was found.
 */
export class Dialable {
  /** Whether we have been told of any server that we cannot dial. */
  isSelective = false
  private readonly known = new BoundedMap<string, Contact>(MAX_KNOWN)
  private readonly searched = new WeakMap<Entry, number>()

  constructor (
    private readonly context: Context<'clock' | 'config' | 'self'>,
    private readonly links: Links,
    private readonly findCover: FindCover
  ) {}

  learn (named: readonly Named[]): void {
    const contacts = named.map(({ contact }) => contact).filter(contact => placeOf(this.context, contact) !== undefined)
    const dialable = contacts.filter(contact => this.links.canReach(contact))
    this.isSelective ||= dialable.length < contacts.length
    for (const contact of dialable.slice(0, LEARNED_AT_ONCE)) this.known.set(contact.id, contact)
  }

  /** It is learned again if it is still named. */
  forget (id: string): void {
    this.known.delete(id)
  }

  /** Those that no entry links to. If there are none, it first looks a little further along the entry's stretch. */
  async unusedFor (entry: Entry): Promise<Named[]> {
    const { reach, replication } = this.context.self.scale
    const stretch = RING / stretchesFor(replication)
    for (let i = 0; i < Math.min(COVERS_A_SEARCH, stretch / reach - 1) && this.unused().length === 0; i++) {
      const offset = ((this.searched.get(entry) ?? 0) + reach) % stretch
      this.searched.set(entry, offset)
      this.learn(await this.findCover(wrap(entry.target.start + Math.floor(offset))))
    }
    return this.unused().map(contact => ({ contact, guessMs: UNKNOWN_MS }))
  }

  private unused (): Contact[] {
    return [...this.known.values()].filter(({ id }) => {
      const peer = this.links.peers.get(id)
      return peer === undefined || (peer.entries === 0 && peer.opening === undefined && !peer.suspect)
    })
  }
}
