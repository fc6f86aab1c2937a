import type { AnyCID } from './arguments.ts'
import type { AbortOptions, PeerId, PeerInfo, Provider, RoutingOptions } from '@libp2p/interface'
import type { Mode, OverlayOptions, Selector, Status, Validator, Verify } from '@shingle/overlay'
import type { TypedEventTarget } from 'main-event'
import type { CID } from 'multiformats/cid'
import type { ProgressEvent } from 'progress-events'

export interface ShingleDHTInit extends OverlayOptions {
  /** Where in libp2p's datastore Shingle keeps its data. Default `/shingle`. */
  datastorePrefix?: string
  /** What the names of metrics start with. Default `shingle`. */
  metricsPrefix?: string
  /** The name given to libp2p's logger. Default `libp2p:shingle`. */
  logPrefix?: string
}

export interface Hop {
  peer: PeerId
  /** Where the peer sits on the ring, from 0 to 1. */
  position: number
  /** From asking this peer to having its answer, as the node before it measured. */
  durationMs: number
}

export interface AnswerDetail {
  /** Where the key lies on the ring, from 0 to 1. */
  point: number
  hops: number
  durationMs: number
  /** Whether the answer came on one of a wide lookup's paths. */
  wide: boolean
  /** The peers that the request went through, as they report it. Empty if this node answered. */
  path: Hop[]
}

export type ShingleProgressEvents =
  ProgressEvent<'shingle:answer', AnswerDetail> |
  ProgressEvent<'shingle:wide', { point: number }> |
  ProgressEvent<'shingle:stored', { receipts: number }> |
  ProgressEvent<'shingle:provide-many', { provided: number, failed: number }>

export interface ShingleOptions extends Omit<RoutingOptions, 'onProgress'> {
  /** Overrides the node's `verify` option for this call. */
  verify?: Verify
  onProgress?(event: ShingleProgressEvents): void
}

export interface ProvideOptions extends ShingleOptions {
  /** How long the record lives, from 1 second to the usual 48 hours. It is then renewed only until this node stops. */
  ttlMs?: number
}

export interface TopicOptions {
  /** How many members this node dials. Others may dial it too. Default 16. */
  maxPeers?: number
  /** Aborting it leaves the topic. */
  signal?: AbortSignal
}

export interface TopicChange {
  type: 'joined' | 'left'
  id: PeerId
}

/** Iterating gives the present members as `joined`, and then each change, until the topic is left or the node stops. */
export interface Topic extends AsyncIterable<TopicChange> {
  /** The other live members. Past 64, only those that this node is connected to. */
  peers(): PeerId[]
  leave(): Promise<void>
}

export interface ShingleEvents {
  /** The node has come to know a server: at first, and after being cut off. */
  joined: CustomEvent<undefined>
  'cut-off': CustomEvent<{ reason: string }>
  mode: CustomEvent<{ mode: Mode }>
}

export interface ProvideManyResult<C = CID> {
  provided: number
  /** These stay on the list to announce, and are retried in the background. */
  failed: Array<{ cid: C, error: Error }>
}

export interface Vouched {
  /** The kad gateway whose word this is. Absent if the peer has signed for it itself. */
  vouchedBy?: PeerId
}

export interface Liveness {
  /** Whether the provider is running. Absent if that is not known. */
  alive?: boolean
}

export interface ProviderChange extends PeerInfo, Vouched, Liveness {
  /** A provider is `removed` when it withdraws or is gone, and `added` again when it returns or its addresses change. */
  type: 'added' | 'removed'
}

export type ValueChange = { type: 'set', value: Uint8Array } | { type: 'removed' }

/** A key is kept as its hash alone, so it comes back as a raw CID. */
export type Provided = { type: 'cid', cid: CID } | { type: 'name', name: string }

export interface ShingleDHT extends TypedEventTarget<ShingleEvents> {
  /** By namespace. Entries may be added while the node runs. */
  readonly validators: Record<string, Validator>
  readonly selectors: Record<string, Selector>

  /**
   * Resolves once other nodes have signed for the record, if there are any other servers. With `useNetwork: false` it resolves at once.
   * Whether it resolves, fails or is aborted, the node goes on announcing the key until `cancelReprovide`.
   */
  provide(cid: AnyCID, options?: ProvideOptions): Promise<void>
  /** Provides any number of keys, in signed batches. */
  provideMany<C extends AnyCID = CID>(cids: Iterable<C> | AsyncIterable<C>, options?: ProvideOptions): Promise<ProvideManyResult<C>>
  /** Withdraws the provider record from the network at once. */
  cancelReprovide(cid: AnyCID, options?: ProvideOptions): Promise<void>
  /** Those that are alive first, and those that are gone last. */
  findProviders(cid: AnyCID, options?: ShingleOptions): AsyncIterable<Provider & Vouched & Liveness>

  put(key: Uint8Array, value: Uint8Array, options?: ShingleOptions): Promise<void>
  get(key: Uint8Array, options?: ShingleOptions): Promise<Uint8Array>

  /** Sets `/signed/<our peer id>/<name>`, which no other peer can write. */
  publish(name: string, value: Uint8Array, options?: ShingleOptions): Promise<void>
  resolve(peerId: PeerId, name: string, options?: ShingleOptions): Promise<Uint8Array>
  unpublish(name: string, options?: ShingleOptions): Promise<void>

  /** The names that this node publishes, then the CIDs that it provides. It asks no peer. */
  provided(options?: AbortOptions): AsyncIterable<Provided>

  findPeer(peerId: PeerId, options?: ShingleOptions): Promise<PeerInfo & Vouched>
  /** The key's cover, less this node. */
  getClosestPeers(key: Uint8Array, options?: ShingleOptions): AsyncIterable<PeerInfo>

  /** The providers that are not gone, then each change, until the signal aborts or the node stops. */
  watchProviders(cid: AnyCID, options?: ShingleOptions): AsyncIterable<ProviderChange>
  /** The present value if there is one, then each change, until the signal aborts or the node stops. */
  watchValue(key: Uint8Array, options?: ShingleOptions): AsyncIterable<ValueChange>

  /** Finds the other members, and stays connected to some of them. Resolves once they can find this node, or it has no peers to tell yet. */
  joinTopic(name: string | Uint8Array, options?: TopicOptions): Promise<Topic>

  getMode(): Mode
  /** Fixes the mode, or with `auto` lets dial-backs decide. A server hands its records over first. */
  setMode(mode: Mode | 'auto', options?: AbortOptions): Promise<void>
  status(): Status
}
