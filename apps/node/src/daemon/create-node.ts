// First, because on Node 20 it fills in a method that libp2p needs.
import { shingleDHT } from '@shingle/dht'
import type { ShingleDHTInit } from '@shingle/dht'
import { connectionOptions } from '@shingle/defaults/pieces'
import { platform } from '@shingle/defaults/platform-node'
import { relayServices } from '@shingle/defaults/relay-server'
import { identify, identifyPush } from '@libp2p/identify'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import { createLibp2p } from 'libp2p'
import { UsageError, messageOf } from '../errors.ts'
import { protocolOf } from '../node.ts'
import type { ShingleNode } from '../node.ts'
import type { Repo } from '../repo/open.ts'
import type { RepoPaths } from '../repo/paths.ts'
import type { Settings } from '../settings/table.ts'
import { createBlockstore } from './store.ts'
import { version } from '../version.ts'
import { createGateway, withIpAddresses } from './gateway.ts'
import type { Log } from './log.ts'

const DEFAULT_RELAY_BUDGET = 1e9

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
export async function createNode (
  settings: Settings, listen: string[], psk: Uint8Array | undefined, repo: Repo, paths: RepoPaths, log: Log
): Promise<ShingleNode> {
  // WebRTC is native code, and a node that others can dial has no need of it.
  const nat = settings.relay ? (await import('@shingle/defaults/through-nat')).throughNat() : undefined
  const discovery = settings.mdns ? (await import('@libp2p/mdns')).mdns() : undefined
  const blocks = await createBlockstore(settings, paths.fragments)
  const gateway = await createGateway(settings)
  const announce = gateway === undefined ? settings.announce : await withIpAddresses(settings.announce ?? [], log.warn)
  const transports: typeof platform.transports = () => platform.transports().map(tcp => gateway?.sharingPorts(tcp) ?? tcp)

  const node: ShingleNode = await createLibp2p({
    start: false,
    privateKey: repo.privateKey,
    datastore: repo.datastore,
    nodeInfo: { name: 'shingle', version, userAgent: `shingle/${version}` },
    addresses: { listen: [...new Set([...listen, ...(settings.relay ? ['/p2p-circuit'] : [])])], announce },
    ...connectionOptions({ ...platform, transports }, { swarmKey: psk, moreTransports: nat?.transports, moreConnections: gateway?.connections }),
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
      ...nat?.services,
      ...(settings.relayServer && relayServices({ budget: settings.relayBudget ?? DEFAULT_RELAY_BUDGET, warn: log.warn }))
    }
  })
  return node
}
