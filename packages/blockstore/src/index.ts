// Importing the router also fills in what libp2p needs on Node 20.
import '@shingle/dht'
import { checkLibp2p } from '@shingle/dht/host-libp2p'
import { BlockstoreService } from './libp2p/service.ts'
import type { ShingleBlockstore, ShingleBlockstoreInit } from './interface.ts'
import type { ShingleBlockstoreComponents } from './libp2p/service.ts'

export type * from './interface.ts'
export type { ShingleBlockstoreComponents } from './libp2p/service.ts'
export type { Coding } from './settings.ts'
export type { BlockstoreStatus, HostStatus, StoreHost } from './survey/status.ts'
export * from './errors.ts'

/** A libp2p service that is a blockstore, whose blocks are erasure coded over the allowed hosts. */
export function shingleBlockstore (init: ShingleBlockstoreInit): (components: ShingleBlockstoreComponents) => ShingleBlockstore {
  return components => {
    checkLibp2p(components)
    return new BlockstoreService(components, init)
  }
}
