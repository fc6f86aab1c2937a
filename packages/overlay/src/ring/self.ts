import { withinTotal } from '../util/bytes.ts'
import { positionOf } from './point.ts'
import { scaleOf } from './scale.ts'
import type { Scale } from './scale.ts'
import type { Config } from '../config.ts'
import type { Transport } from '../ports.ts'
import type { Contact } from '../wire/messages.ts'

/** As many as a message may list. */
export const MAX_ADDRESSES = 256

/** What this node says of itself. */
export class Self {
  index = 0
  position = 0
  serving = false
  scale: Scale
  density = 0
  layout = 0
  /** We have no room for another table's link. */
  full: true | undefined = undefined
  private card: Contact | undefined = undefined

  constructor (readonly id: string, private readonly config: Config, private readonly transport: Transport) {
    this.scale = scaleOf(1, config.replication)
    this.takeIndex(0)
  }

  takeIndex (index: number): void {
    const position = positionOf(this.id, index)
    if (position === undefined) throw new RangeError(`${this.id} has no position ${index}`)
    this.index = index
    this.position = position
  }

  /** As many of our addresses as the limit allows, in the transport's order. */
  addresses (): Uint8Array[] {
    const addresses = withinTotal(this.transport.addresses(), this.config.limits.addressBytes)
    return addresses.length > MAX_ADDRESSES ? addresses.slice(0, MAX_ADDRESSES) : addresses
  }

  contact (): Contact {
    const { id, index, full, scale: { size }, card } = this
    const addresses = this.addresses()
    if (card?.size === size && card.index === index && card.addresses === addresses && card.full === full) return card
    return (this.card = { id, index, size, addresses, full })
  }
}
