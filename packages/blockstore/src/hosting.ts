// What the block store does for the daemon. None of this is public.
import type { Files } from './files/files.ts'
import type { ShingleBlockstore } from './interface.ts'

export { spaceIn } from './libp2p/space.ts'
export { CANNOT_TELL } from './survey/status.ts'
export type { Filling, Root } from './files/add.ts'
export type { FileEntry, Pin } from './files/entry.ts'
export type { UnlistedFile } from './files/graph.ts'
export type { Released, Watching } from './files/keeper.ts'
export type { Files }

export const hosting = Symbol('hosting')

export interface Hosting {
  /** The store's files. It first moves there any list that an earlier release kept on this node, and if that fails the next call tries again. */
  files(): Promise<Files>
  /** How many writes its lanes have been asked for since it started. */
  writes(): number
}

export type HostedBlockstore = ShingleBlockstore & { [hosting]: Hosting }
