import type { Audited } from './files/audit.ts'
import type { StoreOptions } from './settings.ts'
import type { BlockstoreStatus, StoreHost } from './survey/status.ts'
import type { RepairProgress } from './survey/repair.ts'
import type { AbortOptions, PeerId } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'
import type { Blockstore } from 'interface-blockstore'
import type { Datastore } from 'interface-datastore'
import type { CID } from 'multiformats/cid'
import type { ProgressEvent, ProgressOptions } from 'progress-events'

export interface ShingleBlockstoreInit extends StoreOptions {
  /**
   * The peers that may host, read, write and delete. Give every node the same list. In a private network,
   * where the key already decides who connects, use `() => true`.
   */
  allow: Array<PeerId | string> | ((peer: PeerId) => boolean)
  /** Where a host keeps its fragments, such as an open `FsDatastore`. Default: libp2p's datastore, which has the records. */
  fragments?: Datastore | Libp2pComponents['datastore']
  /** Whether a host syncs a fragment and its entry before it acknowledges. False is faster, but a power cut can then lose the latest writes. Default true. */
  sync?: boolean
  /** Names the store, and is its libp2p protocol. Default `/shingle/blockstore/1.0.0`. */
  protocol?: string
  /** What the keys in both datastores start with. Default `/shingle-blockstore`. */
  datastorePrefix?: string
}

export type DrainProgressEvent = ProgressEvent<'shingle:drain', { lanesLeft: number }>

export type RepairProgressEvent = ProgressEvent<'shingle:repair', RepairProgress>

export interface RepairReport extends Audited {
  /** Fragments that were read back, or looked for. */
  checked: number
  /** Those that were rebuilt meanwhile, as they were damaged, missing or on a silent host. */
  mended: number
  /** Blocks with too few sound fragments on the hosts that answer. */
  lostBlocks: number
  /** The first 10,000 of them, as raw CIDs. */
  lost: CID[]
  /** Zones of which no host showed a lane. Their blocks cannot be named. */
  lostZones: number
  /** Fragments of blocks that no lane knows, on hosts that have lost their records. They are kept for 30 days. */
  strays: number
  /** The store as the repair has left it. */
  status: BlockstoreStatus
}

export interface ShingleBlockstore extends Blockstore {
  /** Asks the hosts how full and how safe the store is. */
  status(options?: AbortOptions): Promise<BlockstoreStatus>
  /** Asks each host how it is. One that is silent is listed while it has a lane. */
  hosts(options?: AbortOptions): Promise<StoreHost[]>
  /** Has every host read back every fragment now, rebuilds all that is damaged, missing or on a silent host, and checks the files against the blocks. */
  repair(options?: AbortOptions & ProgressOptions<RepairProgressEvent>): Promise<RepairReport>
  /** Moves all of this host's lanes to others. It takes no more until it is started again. */
  drain(options?: AbortOptions & ProgressOptions<DrainProgressEvent>): Promise<void>
}
