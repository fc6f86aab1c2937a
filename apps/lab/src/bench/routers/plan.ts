import type { Timings } from '../statistics.ts'

export const ROUTERS = ['kad', 'hyperdht', 'shingle'] as const
export type RouterName = typeof ROUTERS[number]

export const ROUTER_LABELS: Record<RouterName, string> = { kad: 'kad-dht', hyperdht: 'hyperdht', shingle: 'Shingle' }

/** In the order in which they run. Those that leave half the network silent must be last. */
export const ROWS = [
  'join', 'idle', 'provide', 'firstProvider', 'absentKey', 'findPeer', 'put', 'get', 'watch', 'bulk', 'provideAfterSilence', 'firstProviderAfterSilence'
] as const
export type RowName = typeof ROWS[number]

/** The work that every router is given. */
export interface Plan {
  router: RouterName
  nodes: number
  seed: number
  rows: RowName[]
  /** Calls in each row. `firstProvider` makes four times as many, for its p95. */
  samples: number
  /** Shingle times its links in the minute after they open, and in one process all of that would be billed to the calls. */
  restSeconds: number
  idleSeconds: number
  /** Leave libp2p's and yamux's pings on. */
  defaults?: boolean
  /** The port of each node's relay, if there are relays. */
  relayPorts?: number[]
}

/** The cost is that of all nodes together, from the call until the network is quiet again, for each call. */
export interface Row extends Partial<Timings> {
  cpuMs?: number
  bytes?: number
  dials?: number
  meanHops?: number
  keysPerSecond?: number
  bytesPerNodeSecond?: number
  cpuMsPerNodeSecond?: number
}

export type Rows = Partial<Record<RowName, Row>>

/** What a row takes on loopback with no router at all. */
export type Floors = Partial<Record<RowName, Timings>>
