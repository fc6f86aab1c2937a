import { messageOf } from '../errors.ts'
import { AddressBook } from '../links/address-book.ts'
import { RingView } from '../ring/ring-view.ts'
import { MAX_ADDRESSES } from '../ring/self.ts'
import { spread } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { Roster } from './roster.ts'
import { Remembered } from '../wire/messages.ts'
import type { Context } from '../context.ts'
import type { Addressed } from '../links/address-book.ts'

const STORE_KEY = '/state/peers'
const MAX_REMEMBERED = 32
const SAVE_SOON_MS = SECOND_MS
const SAVE_EVERY_MS = 10 * MINUTE_MS

/** The first server is saved at once, since a restart needs one. After that the list is saved soon only if it would double. */
export function saveDelayMs (known: number, saved: number): number {
  if (known === 1) return 0
  return Math.min(known, MAX_REMEMBERED) > 2 * saved ? SAVE_SOON_MS : SAVE_EVERY_MS
}

/** Keeps some servers on disk, so that a node can restart with no bootstrap list. */
export class RememberedServers {
  private savedCount = 0

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'observer' | 'store'>,
    private readonly ring: RingView,
    private readonly book: AddressBook,
    roster: Roster
  ) {
    const alarm = new Alarm(context.clock, () => context.lifetime.background(this.save()))
    roster.added.on(peer => { if (peer.uses !== 0 || this.savedCount === 0) alarm.set(saveDelayMs(ring.peers.length, this.savedCount)) })
  }

  async load (): Promise<Addressed[]> {
    const stored = await this.context.store.get(STORE_KEY)
    try {
      return stored === undefined ? [] : Remembered.decode(stored).contacts
    } catch (error) {
      this.context.observer.warn(`ignoring the damaged list of remembered peers: ${messageOf(error)}`)
      return []
    }
  }

  async save (): Promise<void> {
    const { ring: { peers }, book } = this
    const linked = spread(peers.filter(peer => peer.uses !== 0 || peers.length <= MAX_REMEMBERED), MAX_REMEMBERED)
    if (linked.length === 0) return
    const contacts = [...linked, ...book.list('vanished')]
      .slice(0, MAX_REMEMBERED)
      .map(server => ({ id: server.id, index: 0, size: 0, addresses: book.addressesOf(server).slice(0, MAX_ADDRESSES) }))
    this.savedCount = linked.length
    try {
      await this.context.store.write([{ key: STORE_KEY, value: Remembered.encode({ contacts }) }])
    } catch (error) {
      this.context.observer.warn(`cannot save the list of peers: ${messageOf(error)}`)
    }
  }
}
