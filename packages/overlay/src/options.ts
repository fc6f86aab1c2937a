export type Verify = 'auto' | 'always' | 'never'

/** Throws or rejects if the value is not valid for the key. The same shape as kad-dht's. */
export type Validator = (key: Uint8Array, value: Uint8Array, options?: { signal?: AbortSignal }) => void | Promise<void>

/** Returns the index of the best value. The same shape as kad-dht's. */
export type Selector = (key: Uint8Array, values: Uint8Array[]) => number | Promise<number>

export interface HalvingOptions {
  type: 'halving'
  /** A higher base takes fewer hops and more links. Default 2. */
  base?: number
  /** Link to every server in each projection of our segment, or to one. Default `all`. */
  links?: 'all' | 'one'
}

export interface Limits {
  /** One message. Default 1 MiB. */
  frameBytes: number
  /** A value that this node writes or holds. Default 64 KiB. */
  valueBytes: number
  /** Default 512. */
  keyBytes: number
  /** The keys under one signature. Default 16 KiB. */
  batchBytes: number
  /** All addresses of one peer together. Default 4 KiB. */
  addressBytes: number
  /** Default 1,000. */
  providersPerKey: number
  /** Unanswered requests from one peer. Default 1,024. */
  requestsInFlight: number
  /** From one peer. A write counts for more, by its size. Default 20,000. */
  requestsPerSecond: number
  /** Open watches through one peer. Default 1,024. */
  watches: number
  /** Stored for one author. Default 1 GiB. */
  authorBytes: number
  /** Stored for all authors. Default 4 GiB. */
  storeBytes: number
  /** Default 128. */
  neighbours: number
  /** Servers that keep us in their tables. Default 80. */
  inboundLinks: number
  /** Clients that keep a link to us. Default 100. */
  clients: number
  /** Servers from one public /24 or /48 in our table, and in one cover. Default 48. */
  serversPerSubnet: number
  /** How long a validator or selector may take. Default 5,000. */
  validatorMs: number
}

export interface OverlayOptions {
  /** Names the network, and is its libp2p protocol. Default `/shingle/1.0.0`. */
  protocol?: string
  /** True never serves, false always does. By default a node serves once it is known to be reachable. */
  clientMode?: boolean
  /** By namespace. `ipns`, `pk` and `signed` are built in. */
  validators?: Record<string, Validator>
  /** By namespace. Without one, anyone may overwrite a value and reads vote. */
  selectors?: Record<string, Selector>
  /** How far one peer's answer is trusted. `always` resists liars best and costs tens of paths. Default `auto`. */
  verify?: Verify
  /** The kad gateways whose word we take for what their clients provide, as peer ids. Default `anyone`. */
  vouchers?: 'anyone' | ReadonlyArray<string | { toString(): string }>
  /** Default `jump`. */
  geometry?: 'jump' | 'halving' | HalvingOptions
  /** More links allow fewer digits, and so fewer hops. Default 100. */
  maxLinks?: number
  /** Fixes the jump table's digits, whatever the links they need. */
  dimensions?: 1 | 2 | 3
  /** Fixes the holders of each record. Fewer save storage and survive less. Default `max(8, ⌈log2 n⌉ + 4)`. */
  replication?: number
  /** The share of lookups that may meet a silent peer. Lower costs more probes. Default 0.01. */
  targetLoss?: number
  limits?: Partial<Limits>
}
