import { MAX_ADDRESSES } from '../ring/self.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { distinctBytes } from '../util/bytes.ts'
import type { Clock } from '../ports.ts'
import type { Contact } from '../wire/messages.ts'

/** `given`: the application means us to join through it. `discovered`: we came across it, and it may not be of our network at all. */
export type Origin = 'given' | 'discovered'

/** `died`: a server that went by itself, and may restart. `vanished`: it went with many others, so it may be alive behind a cut. */
export type Loss = 'died' | 'vanished'

/** Why a peer is worth dialling again. */
export type Reason = Origin | Loss

export type Addressed = Pick<Contact, 'id' | 'addresses'>

export interface Listing extends Addressed {
  reason: Reason
  listedAt: number
  tries: number
  triedAt: number
  /** It may be in another network than ours, so it is tried even while we have one. */
  isDue: boolean
  /** It has answered since it was listed. Of a lost server, this means that it serves no longer. */
  hasAnswered: boolean
  /** It has answered, but not in our protocol. */
  isForeign: boolean
  /** Set where only the host can dial it, as when its address names no peer. The id is then any name. */
  dial?(): Promise<void>
  /** Why the host's last dial failed. */
  problem?: string
}

/** Every peer that we may dial again with no link to it: the ways into the network, and the servers that we have lost. */
export class AddressBook {
  /** Each reason has room of its own, so that no crowd of discovered peers displaces one that was given. */
  private readonly pages: Record<Reason, Map<string, Listing>> = {
    given: new BoundedMap(256), discovered: new BoundedMap(64), died: new BoundedMap(32), vanished: new BoundedMap(64)
  }

  constructor (private readonly clock: Clock) {}

  list (...reasons: Reason[]): Listing[] {
    return reasons.flatMap(reason => [...this.pages[reason].values()])
  }

  wayIn (id: string): Listing | undefined {
    return this.pages.given.get(id) ?? this.pages.discovered.get(id)
  }

  addWayIn ({ id, addresses }: Addressed, origin: Origin): Listing {
    const listing = this.wayIn(id) ?? this.newListing({ id, addresses: [] }, origin)
    // The latest addresses come first, but never before those that we were given.
    const isWeaker = origin === 'discovered' && listing.reason === 'given'
    listing.addresses = distinctBytes(isWeaker ? [...listing.addresses, ...addresses] : [...addresses, ...listing.addresses]).slice(0, MAX_ADDRESSES)
    if (!isWeaker) listing.reason = origin
    this.remove(id, 'discovered')
    this.pages[listing.reason].set(id, listing)
    return listing
  }

  addLost (server: Addressed, loss: Loss, hasLeft: boolean): void {
    this.remove(server.id, 'died')
    this.pages[loss].set(server.id, { ...this.newListing(server, loss), isDue: true, hasAnswered: hasLeft })
  }

  remove (id: string, reason: Reason): boolean {
    return this.pages[reason].delete(id)
  }

  /** The peer does not speak our protocol. One that was given stays, as it may yet come to. */
  dismiss (id: string): void {
    this.remove(id, 'discovered')
    const given = this.pages.given.get(id)
    if (given !== undefined) given.isForeign = true
  }

  /** What a peer is said to answer at, after whatever we were given for it: what it announces may not work from here. */
  addressesOf ({ id, addresses }: Addressed): Uint8Array[] {
    const wayIn = this.wayIn(id)
    return wayIn === undefined ? addresses : distinctBytes([...wayIn.addresses, ...addresses])
  }

  private newListing ({ id, addresses }: Addressed, reason: Reason): Listing {
    const now = this.clock.elapsed()
    return { id, addresses, reason, listedAt: now, triedAt: now, tries: 0, isDue: false, hasAnswered: false, isForeign: false }
  }
}
