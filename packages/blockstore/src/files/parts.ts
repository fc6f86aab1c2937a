import type { Keeper } from './keeper.ts'
import type { FileList } from './list.ts'
import type { Reader } from '../client/reader.ts'
import type { Rows } from '../client/rows.ts'
import type { Writer } from '../client/writer.ts'
import type { Peers } from '../network/peers.ts'
import type { Clock, Lifetime } from '@shingle/overlay'
import type { CID } from 'multiformats/cid'

/** What the work on files is done with. */
export interface FileParts {
  self: string
  clock: Clock
  lifetime: Lifetime
  peers: Peers
  rows: Rows
  reader: Reader
  writer: Writer
  list: FileList
  keeper: Keeper
  /** Throws unless such a block can be stored, and any bytes that are given are that block. */
  checkBlock(cid: CID, block?: Uint8Array): Promise<void>
  /** Whether no host has strays or retired lanes, of which more blocks may yet be recovered. */
  isSettled(): Promise<boolean>
}
