// What the daemon and `libp2pDefaults` share. Nothing here is native.
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { privateNetwork } from './private-network.ts'
import type { Libp2pOptions } from 'libp2p'

export type Transports = NonNullable<Libp2pOptions['transports']>

/** What differs between Node and a browser. */
export interface Platform {
  listen: string[]
  encrypter(): NonNullable<Libp2pOptions['connectionEncrypters']>[number]
  transports(): Transports
}

/** Room for links, inbound links and clients at their default limits, and for callers who are being sent elsewhere. */
const MAX_CONNECTIONS = 600

export interface ConnectionInit {
  swarmKey?: Uint8Array
  moreTransports?: Transports
  moreConnections?: number
}

export function connectionOptions (platform: Platform, { swarmKey, moreTransports = [], moreConnections = 0 }: ConnectionInit): Omit<Libp2pOptions, 'services'> {
  return {
    // Any node may have to dial a peer that has only WebSockets, or is behind a relay.
    transports: [...platform.transports(), webSockets(), circuitRelayTransport(), ...moreTransports],
    connectionEncrypters: [platform.encrypter()],
    // With a hundred links, yamux's and libp2p's own pings would be most of an idle node's traffic.
    streamMuxers: [yamux({ enableKeepAlive: false })],
    connectionMonitor: { enabled: false },
    // A fleet behind one address, or on one machine, joins all at once.
    connectionManager: { maxConnections: MAX_CONNECTIONS + moreConnections, inboundConnectionThreshold: 200, maxIncomingPendingConnections: 200 },
    connectionProtector: swarmKey === undefined ? undefined : privateNetwork(swarmKey)
  }
}
