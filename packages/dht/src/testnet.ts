import './node-20.ts'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { checkOption } from '@shingle/overlay'
import { createLibp2p } from 'libp2p'
import { shingleDHT } from './index.ts'
import type { ShingleDHT, ShingleDHTInit } from './interface.ts'
import type { Libp2p } from '@libp2p/interface'
import type { Libp2pOptions } from 'libp2p'

const SETTLE_MS = 60_000
const POLL_MS = 20

const CONNECTIONS = {
  // Every node has the same address here, and libp2p limits connections by address.
  inboundConnectionThreshold: 10_000,
  maxIncomingPendingConnections: 1000,
  // One process does both ends of every handshake, often on a busy machine.
  dialTimeout: SETTLE_MS,
  addressDialTimeout: SETTLE_MS,
  inboundUpgradeTimeout: SETTLE_MS
}

export type TestnetNode = Libp2p<{ dht: ShingleDHT }>

export interface TestnetNodeInit {
  /** On top of the testnet's own. */
  init?: ShingleDHTInit
  /** For instance a `privateKey`, a `datastore` or more `services`. */
  libp2p?: Libp2pOptions
}

export interface TestnetInit {
  /** Default 8. */
  nodes?: number
  /** For every node. */
  init?: ShingleDHTInit
}

export interface Testnet {
  /** The nodes that are running, oldest first. */
  readonly nodes: TestnetNode[]
  /** Starts one more node, and resolves when it has joined. */
  add(options?: TestnetNodeInit): Promise<TestnetNode>
  /** Stops a node dead, with no word to its peers and no hand-over. */
  crash(node: TestnetNode): Promise<void>
  /** Resolves when the nodes have found their neighbours and fetched their records, and none lists a stopped peer. */
  settled(): Promise<void>
  stop(): Promise<void>
}

async function until (what: string, condition: () => boolean): Promise<void> {
  const deadline = performance.now() + SETTLE_MS
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`The testnet waited ${SETTLE_MS / 1000} s for ${what}`)
    await new Promise(resolve => setTimeout(resolve, POLL_MS))
  }
}

class LoopbackNetwork implements Testnet {
  private readonly all: TestnetNode[] = []
  private readonly crashed = new Set<TestnetNode>()
  private readonly meantToServe = new Set<TestnetNode>()

  constructor (private readonly init: ShingleDHTInit) {}

  get nodes (): TestnetNode[] {
    return this.all.filter(node => node.status === 'started' && !this.crashed.has(node))
  }

  async add ({ init, libp2p = {} }: TestnetNodeInit = {}): Promise<TestnetNode> {
    const settings = { ...this.init, ...init }
    const contact = this.nodes.find(other => other.services.dht.getMode() === 'server' && other.getMultiaddrs().length > 0)
    const isCrashed = (): boolean => this.crashed.has(node)
    const node: TestnetNode = await createLibp2p({
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      // Pings on every connection of every node would be most of what one process does.
      connectionMonitor: { enabled: false },
      ...libp2p,
      start: false,
      connectionManager: { ...CONNECTIONS, ...libp2p.connectionManager },
      connectionGater: { denyDialPeer: isCrashed, denyInboundConnection: isCrashed, ...libp2p.connectionGater },
      services: { identify: identify(), ...libp2p.services, dht: shingleDHT(settings) }
    })
    this.all.push(node)
    await node.start()
    if (settings.clientMode !== true && node.getMultiaddrs().length > 0) this.meantToServe.add(node)
    if (contact === undefined) return node

    await node.dial(contact.getMultiaddrs())
    await until('a node to join', () => {
      const { joined, mode, fetching, lastMismatch } = node.services.dht.status()
      if (lastMismatch !== undefined) throw new Error(`A node cannot join the testnet: ${lastMismatch}`)
      return joined && !fetching && (mode === 'server' || !this.meantToServe.has(node))
    })
    return node
  }

  async crash (node: TestnetNode): Promise<void> {
    this.crashed.add(node)
    for (const connection of node.getConnections()) connection.abort(new Error('crashed'))
    await node.stop()
  }

  async settled (): Promise<void> {
    await until('the nodes to settle', () => {
      const statuses = new Map(this.nodes.map(node => [node.peerId.toString(), node.services.dht.status()]))
      const servers = [...statuses.values()].filter(({ mode }) => mode === 'server').length
      return [...statuses.values()].every(({ mode, joined, fetching, peers, neighbours, replication }) =>
        !fetching && peers.every(({ id, suspect }) => statuses.has(id) && !suspect) &&
        (mode === 'server' ? neighbours >= Math.min(servers - 1, 2 * replication) : joined || servers === 0))
    })
  }

  async stop (): Promise<void> {
    // With every node going, there is nobody to hand over to.
    const { nodes } = this
    for (const node of nodes) this.crashed.add(node)
    await Promise.all(nodes.map(node => this.crash(node)))
  }
}

/** Starts a few connected nodes on loopback TCP, for tests. */
export async function createTestnet ({ nodes = 8, init = {} }: TestnetInit = {}): Promise<Testnet> {
  checkOption('nodes', nodes, Number.isInteger(nodes) && nodes >= 0, 'a whole number')
  const network = new LoopbackNetwork(init)
  try {
    for (let i = 0; i < nodes; i++) await network.add()
    await network.settled()
    return network
  } catch (error) {
    await network.stop()
    throw error
  }
}
