// What the block store does for the daemon's list of files. None of this is public.
import type { ShingleBlockstore } from './interface.ts'
import type { Disk } from './ports.ts'
import type { AbortOptions } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

export { Locks } from '@shingle/overlay'
export { keyOf } from './coding/key.ts'
export { rawCid } from './libp2p/block-calls.ts'
export type { Disk }

export const hosting = Symbol('hosting')

export interface Hosting {
  /** Whether the hosts have a claim of this node's on the block. Unlike `has`, it makes none. */
  isClaimed(cid: CID, options?: AbortOptions): Promise<boolean>
  /** How many writes its lanes have been asked for since it started. */
  writes(): number
  /** A part of the node's datastore that can be synced, and that belongs to this peer's use of this store. */
  openRecords(prefix: string): Promise<Disk>
}

export type HostedBlockstore = ShingleBlockstore & { [hosting]: Hosting }
