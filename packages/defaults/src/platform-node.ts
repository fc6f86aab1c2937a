import { tcp } from '@libp2p/tcp'
import { fastNoise } from '@shingle/dht/fast-noise'
import type { Platform } from './pieces.ts'

/** The router probes its own links, rarely. The system's keep-alive holds NAT mappings open in between. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 120_000 }
const IDLE_SOCKET_MS = 6 * 3_600_000

export const platform: Platform = {
  listen: ['/ip4/0.0.0.0/tcp/0'],
  encrypter: fastNoise,
  transports: () => [
    tcp({ dialOpts: KEEP_ALIVE, listenOpts: KEEP_ALIVE, inboundSocketInactivityTimeout: IDLE_SOCKET_MS, outboundSocketInactivityTimeout: IDLE_SOCKET_MS })
  ]
}
