import type { StoreOptions } from './settings.ts'
import type { BlockstoreStatus } from './status.ts'
import type { AbortOptions, PeerId } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'
import type { Blockstore } from 'interface-blockstore'
import type { Datastore } from 'interface-datastore'
import type { ProgressEvent, ProgressOptions } from 'progress-events'

export interface ShingleBlockstoreInit extends StoreOptions {
  /**
   * The peers that may host, write and delete. Give every node the same list. In a private network,
   * where the key already decides who connects, use `() => true`.
   */
  allow: Array<PeerId | string> | ((peer: PeerId) => boolean)
  /** Where a host keeps its fragments, such as an open `FsDatastore`. Default: libp2p's datastore, which has the records. */
  fragments?: Datastore | Libp2pComponents['datastore']
  /** Names the store, and is its libp2p protocol. Default `/shingle/blockstore/1.0.0`. */
  protocol?: string
  /** What the keys in both datastores start with. Default `/shingle-blockstore`. */
  datastorePrefix?: string
}

export type DrainProgressEvent = ProgressEvent<'shingle:drain', { lanesLeft: number }>

export interface ShingleBlockstore extends Blockstore {
  /** Asks the hosts how full and how safe the store is. */
  status(options?: AbortOptions): Promise<BlockstoreStatus>
  /** Moves all of this host's lanes to others. It takes no more until it is started again. */
  drain(options?: AbortOptions & ProgressOptions<DrainProgressEvent>): Promise<void>
}
