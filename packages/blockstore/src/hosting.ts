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
  /** The stamp of this node's claim on the block, if the hosts have one. Unlike `has`, it makes none. */
  claimStamp(cid: CID, options?: AbortOptions): Promise<number | undefined>
  /** Above the stamp of every claim made since the start, and below that of every later one. */
  nextStamp(): number
  /** How many writes its lanes have been asked for since it started. */
  writes(): number
  /** A part of the node's datastore that can be synced, and that belongs to this peer's use of this store. */
  openRecords(prefix: string): Promise<Disk>
}

export type HostedBlockstore = ShingleBlockstore & { [hosting]: Hosting }
