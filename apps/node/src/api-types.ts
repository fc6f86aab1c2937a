// What travels over /api/v1, shared by the server, the commands and the dashboard.
import type { BlockstoreStatus, RepairProgressEvent, RepairReport, StoreHost } from '@shingle/blockstore'
import type { FileEntry, Released, UnlistedFile } from '@shingle/blockstore/hosting'
import type { PeerStatus, Status } from '@shingle/dht'
import type { KadGatewayStatus } from '@shingle/kad-gateway'
import type { ErrorReport } from './errors.ts'

export const PINNING_PATH = '/pinning/v1'

export interface Identity {
  peerId: string
  addresses: string[]
  api: string
  /** The URL under which `--serve` answers /ipfs/CID. */
  serve?: string
}

export interface NodeStatus extends Identity, Omit<Status, 'peers'> {
  version: string
  protocol: string
  uptimeMs: number
  /** Set where `shingle demo` serves the API, and so has the routes under `/api/v1/demo`. */
  demo?: true
  /** Set where the node has a block store. */
  storage?: StorageStatus
  /** Set where the node is a kad gateway. */
  kad?: KadGatewayStatus
}

export interface StorageStatus extends BlockstoreStatus {
  /** How long ago the hosts were asked. */
  ageMs: number
}

export interface ListedHost extends StoreHost {
  /** The last that this node knows. */
  address?: string
}

export interface Repaired extends Omit<RepairReport, 'lost'> {
  lost: string[]
}

export interface LinkedPeer extends PeerStatus {
  /** Where it listens, or only its host if it does not. */
  address?: string
  /** Whatever the peer says about itself. */
  agent?: string
}

export interface FoundPeer {
  id: string
  addresses: string[]
  /** The kad gateway whose word this is, if it is not the peer's own. */
  vouchedBy?: string
  /** Whether a provider is running. Absent if that is not known. */
  alive?: boolean
}

/** What a text that somebody has typed may stand for. */
export interface Meaning {
  cid?: string
  peer?: string
  /** A name that `peer` may have published. */
  name?: string
  /** The key of the topic of that name. */
  topicCid?: string
}

/** One path that a lookup took. */
export interface Answer {
  point: number
  hops: number
  durationMs: number
  wide: boolean
  path: Array<{ peer: string, position: number, durationMs: number }>
}

export interface Value {
  /** Null if the bytes are not UTF-8. */
  value: string | null
  base64: string
}

export interface Tally {
  succeeded: number
  failed: number
}

export type { Released, UnlistedFile }

export interface ListedFile extends FileEntry {
  /** Set where a removal was cut short. */
  partlyRemoved?: true
}

/** A line of a streamed answer. */
export type ApiEvent =
  { type: 'answer' } & Answer |
  { type: 'peer' | 'added' | 'removed' } & FoundPeer |
  { type: 'value' } & Value |
  { type: 'unset' } |
  { type: 'progress' } & Tally |
  { type: 'failed', cid: string, error: ErrorReport } |
  { type: 'provided', names: string[], cids: string[] } |
  { type: 'storing', bytes: number } |
  { type: 'checking' | 'left-out', blocks: number } |
  { type: 'pinning', listed: number, bytes: number } & Tally |
  { type: 'file' } & UnlistedFile & Partial<ListedFile> |
  { type: 'released' } & UnlistedFile & Partial<ListedFile> & Released |
  { type: 'draining', lanesLeft: number } |
  { type: 'repairing' } & RepairProgressEvent['detail'] |
  { type: 'repaired' } & Repaired |
  { type: 'alive' } |
  { type: 'done', durationMs: number } |
  { type: 'error', error: ErrorReport }

export interface DemoNode {
  id: string
  position: number
  segment: number
  held: number
}

export interface DemoNetwork {
  nodes: DemoNode[]
  /** CIDs that have a provider. */
  samples: string[]
}
