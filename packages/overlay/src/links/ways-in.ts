import { MAX_ADDRESSES } from '../ring/self.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { distinctBytes } from '../util/bytes.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_GIVEN = 256
const MAX_FOUND = 64

/** `given`: the application means us to join through it. `found`: we came across it, and it may not be of our network at all. */
export type Origin = 'given' | 'found'

export interface WayIn {
  id: string
  /** As they were given, the latest first. What the peer announces may not work from here. */
  addresses: Uint8Array[]
  origin: Origin
  /** It has answered a greeting at some time. */
  reached: boolean
  /** It has answered, but not in our protocol. */
  isForeign: boolean
  /** It may be in another network than ours, so it is tried even while we have one. */
  due: boolean
  tries: number
}

/** The peers through which a node could find its network. Always: no number of found ones displaces one that was given. */
export class WaysIn {
  private readonly given = new BoundedMap<string, WayIn>(MAX_GIVEN)
  private readonly found = new BoundedMap<string, WayIn>(MAX_FOUND)

  /** The given ones first. */
  all (): WayIn[] {
    return [...this.given.values(), ...this.found.values()]
  }

  get (id: string): WayIn | undefined {
    return this.given.get(id) ?? this.found.get(id)
  }

  add (id: string, addresses: Uint8Array[], origin: Origin): WayIn {
    const way = this.get(id) ?? { id, addresses: [], origin, reached: false, isForeign: false, due: false, tries: 0 }
    const [first, second] = origin === way.origin || origin === 'given' ? [addresses, way.addresses] : [way.addresses, addresses]
    way.addresses = distinctBytes([...first, ...second]).slice(0, MAX_ADDRESSES)
    if (origin === 'given') way.origin = origin
    this.found.delete(id)
    this[way.origin].set(id, way)
    return way
  }

  /** The peer does not speak our protocol. One that was given stays, as it may yet come to. */
  dismiss (id: string): void {
    this.found.delete(id)
    const way = this.given.get(id)
    if (way !== undefined) way.isForeign = true
  }

  /** What a peer is said to answer at, and whatever we were given for it. */
  addressesOf ({ id, addresses }: Pick<Contact, 'id' | 'addresses'>): Uint8Array[] {
    const way = this.get(id)
    return way === undefined ? addresses : distinctBytes([...way.addresses, ...addresses])
  }
}
