import { partsOf } from './components.ts'
import type { Session } from './session.ts'
import type { ShingleDHT } from './interface.ts'

export { IPNS_RECORD_BYTES, ipnsTermsOf } from '@shingle/overlay'
export { parseAddresses, withPeerId, withoutPeerId } from './addresses.ts'
export { Channel } from './channel.ts'
export { FramingError } from './framing.ts'
export { sharedController } from './signals.ts'
export { spareWindowUpdates } from './yamux-window.ts'
export { partsOf }

export const hosting = Symbol('hosting')

/** What the router does for a service beside it that speaks for peers outside the overlay. It is no part of the public API. */
export interface Hosting {
  /** Throws unless the router is running. */
  session(): Session
  /** The router waits for this before it stops. libp2p stops its services all at once. */
  beforeStop: (() => Promise<void>) | undefined
}

export type Host = ShingleDHT & { [hosting]: Hosting }

/** The node's Shingle routers. */
export function hostsAmong (components: object): Array<[string, Host]> {
  return partsOf<Host>(components).filter((entry): entry is [string, Host] => entry[1]?.[hosting] !== undefined)
}
