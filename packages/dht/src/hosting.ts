import type { Session } from './session.ts'
import type { ShingleDHT } from './interface.ts'

export { IPNS_RECORD_BYTES, backoffMs, checkNames, ipnsTermsOf } from '@shingle/overlay'
export type { HostDial } from '@shingle/overlay'
export { parseAddresses, withPeerId, withoutPeerId } from './addresses.ts'
export { Channel } from './channel.ts'
export { FramingError } from './framing.ts'
export { onAbort, sharedController } from './signals.ts'
export { spareWindowUpdates } from './yamux-window.ts'

export const hosting = Symbol('hosting')

/** What the router does for a service beside it that speaks for peers outside the overlay. It is no part of the public API. */
export interface Hosting {
  /** Throws unless the router is running. */
  session(): Session
  /** The router waits for this before it stops. libp2p stops its services all at once. */
  beforeStop: (() => Promise<void>) | undefined
}

export type Host = ShingleDHT & { [hosting]: Hosting }

/** By the registrar, which every service of a node shares. */
const routersByNode = new WeakMap<object, Host[]>()

export function routersOf ({ registrar }: { registrar: object }): Host[] {
  const routers = routersByNode.get(registrar) ?? []
  routersByNode.set(registrar, routers)
  return routers
}
