// First, because on Node 20 it fills in a method that libp2p needs.
import { shingleDHT } from '@shingle/dht'
import type { ShingleDHTInit } from '@shingle/dht'
import { fastNoise } from '@shingle/dht/fast-noise'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify, identifyPush } from '@libp2p/identify'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { UsageError, messageOf } from '../errors.ts'
import { protocolOf } from '../node.ts'
import type { ShingleNode } from '../node.ts'
import type { Repo } from '../repo/open.ts'
import type { RepoPaths } from '../repo/paths.ts'
import type { Settings } from '../settings/table.ts'
import { createBlockstore } from './store.ts'
import { version } from '../version.ts'
import { createGateway } from './gateway.ts'

/** The overlay probes its own links, rarely. The system's keep-alive holds NAT mappings open in between. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 120_000 }
const IDLE_SOCKET_MS = 6 * 3_600_000

const CONNECTIONS = {
  // Room for links, inbound links and clients at their default limits, and for callers who are being sent elsewhere.
  maxConnections: 600,
  // A fleet behind one address, or on one machine, joins all at once.
  inboundConnectionThreshold: 200,
  maxIncomingPendingConnections: 200
}

const MAX_RESERVATIONS = 256

/** Options that are the daemon's to set, and where a user sets them instead. */
const RESERVED = new Map([['protocol', '--network'], ['clientMode', '--client']])

function createRouter ({ router = {}, network, client }: Settings): ReturnType<typeof shingleDHT> {
  for (const name of ['validators', 'selectors', 'datastorePrefix', 'metricsPrefix', ...RESERVED.keys()]) {
    if (name in router) throw new UsageError(`"${name}" cannot be set under "router".${RESERVED.has(name) ? ` Use ${RESERVED.get(name)}.` : ''}`)
  }
  const init: ShingleDHTInit = { ...router, protocol: protocolOf(network), clientMode: client }
  try {
    return shingleDHT(init)
  } catch (error) {
    throw new UsageError(`The "router" setting is wrong: ${messageOf(error)}`)
  }
}

/** Builds the daemon's libp2p node, not yet started. */
export async function createNode (settings: Settings, listen: string[], psk: Uint8Array | undefined, repo: Repo, paths: RepoPaths): Promise<ShingleNode> {
  const discovery = settings.mdns ? (await import('@libp2p/mdns')).mdns() : undefined
  const blocks = await createBlockstore(settings, paths.fragments)
  const gateway = await createGateway(settings)

  const node: ShingleNode = await createLibp2p({
    start: false,
    privateKey: repo.privateKey,
    datastore: repo.datastore,
    nodeInfo: { name: 'shingle', version, userAgent: `shingle/${version}` },
    addresses: { listen: [...new Set([...listen, ...(settings.relay ? ['/p2p-circuit'] : [])])], announce: settings.announce },
    transports: [
      tcp({ dialOpts: KEEP_ALIVE, listenOpts: KEEP_ALIVE, inboundSocketInactivityTimeout: IDLE_SOCKET_MS, outboundSocketInactivityTimeout: IDLE_SOCKET_MS }),
      // Always there, because any node may have to dial a peer that has only WebSockets, or is behind a relay.
      webSockets(),
      circuitRelayTransport()
    ],
    connectionEncrypters: [fastNoise()],
    // With a hundred links, yamux's and libp2p's own pings would be most of an idle node's traffic.
    streamMuxers: [yamux({ enableKeepAlive: false })],
    connectionMonitor: { enabled: false },
    connectionManager: { ...CONNECTIONS, maxConnections: CONNECTIONS.maxConnections + (gateway?.connections ?? 0) },
    connectionProtector: psk === undefined ? undefined : (await import('@libp2p/pnet')).preSharedKey({ psk }),
    peerDiscovery: discovery === undefined
      ? []
      : [(components: Parameters<typeof discovery>[0]) => {
          const service = discovery(components)
          // A neighbour on the LAN that refuses us is no news: it may be any libp2p program.
          service.addEventListener('peer', ({ detail }) => { node.dial(detail.multiaddrs).catch(() => {}) })
          return service
        }],
    // The default collectors would wake the process a hundred times a second.
    metrics: prometheusMetrics({ collectDefaultMetrics: false, statfsLocation: paths.root }),
    services: {
      identify: identify(),
      identifyPush: identifyPush(),
      dht: createRouter(settings),
      ...(blocks !== undefined && { blocks }),
      ...gateway?.services,
      ...(settings.relayServer && { relay: circuitRelayServer({ reservations: { maxReservations: MAX_RESERVATIONS } }) })
    }
  })
  return node
}
