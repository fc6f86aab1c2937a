import type { ConnectionGater, ConnectionProtector } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'

export interface KadGatewayLimits {
  /** Kad clients at once. Default 300. */
  clients: number
  /** Open streams of one client. Default 256. */
  streams: number
  /** Reads and puts of one client that are worked on at once. Default 32. */
  lookups: number
  /** Keys of one client that are not stored yet. Default 65,536. */
  queuedKeys: number
  /** The same for all clients together. Default 524,288. */
  allQueuedKeys: number
  /** What one client may have stored in a day, and at once. Default 256 MiB. */
  dailyBytes: number
}

export interface KadGatewayInit {
  /** The Kademlia protocol ids to answer. Default `/ipfs/kad/1.0.0` and `/ipfs/lan/kad/1.0.0`. */
  protocols?: readonly string[]
  /** The name of the Shingle router among the node's services. Needed only if it has several. */
  router?: string
  limits?: Partial<KadGatewayLimits>
  /** What the names of metrics start with. Default `shingle_kad`. */
  metricsPrefix?: string
}

export type KadRequest = 'putValue' | 'getValue' | 'addProvider' | 'getProviders' | 'findNode' | 'ping'

/** A limit's name, or: the message could not be read; its record was refused; the network gave no answer; keys that were taken in were never stored. */
export type KadDrop = 'clients' | 'streams' | 'dailyBytes' | 'malformed' | 'invalid' | 'unanswered' | 'unstored'

export interface KadGatewayStatus {
  protocols: string[]
  /** Kad clients that are connected, or whose keys are still queued. */
  clients: number
  /** The other gateways that are known to be alive, and are named to clients. */
  gateways: string[]
  queuedKeys: number
  /** This and the rest count from the start. */
  vouchedKeys: number
  requests: Record<KadRequest, number>
  /** Requests that had to wait for room. */
  slowed: number
  dropped: Record<KadDrop, number>
}

export interface KadGateway {
  status(): KadGatewayStatus
}

export interface KadGatewayComponents extends Pick<
  Libp2pComponents, 'peerId' | 'privateKey' | 'registrar' | 'addressManager' | 'connectionManager' | 'events' | 'logger' | 'metrics'
> {
  connectionGater: ConnectionGater
  connectionProtector?: ConnectionProtector
}
