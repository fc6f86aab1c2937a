import { hash } from 'node:crypto'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { fastNoise } from '@shingle/dht/fast-noise'
import { createLibp2p } from 'libp2p'
import { asBytes } from './addresses.ts'
import { sharedPortOf } from './shared-port.ts'
import type { Addressed, Context } from './context.ts'
import type { Libp2p, PeerId, PrivateKey, StreamHandler, StreamHandlerOptions } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'
import type { Multiaddr } from '@multiformats/multiaddr'

const halfOf = ({ publicKey }: PrivateKey): number => hash('sha256', publicKey.toMultihash().bytes, 'buffer')[0] >> 7

/** The same at each start, so that clients keep it in their tables. */
async function oppositeKey (first: PrivateKey): Promise<PrivateKey> {
  for (let attempt = 0; ; attempt++) {
    const key = await generateKeyPairFromSeed('Ed25519', hash('sha256', Buffer.concat([Buffer.from(`shingle second identity ${attempt} `), first.raw]), 'buffer'))
    if (halfOf(key) !== halfOf(first)) return key
  }
}

const isPlainTcp = (address: Multiaddr): boolean => address.getComponents().filter(({ name }) => name !== 'p2p').slice(1).map(({ name }) => name).join() === 'tcp'

/**
 * Kubo 0.40 announces only the keys that start as the hashed ids of all its servers do, and reports no error.
 * So a gateway is two servers, whose hashed ids differ in the first bit. The second speaks WebSockets, which lets it share a port with the first.
 */
export class SecondIdentity {
  private node: Libp2p | undefined = undefined
  /** Undefined where it shares the gateway's ports. */
  private port: string | undefined = undefined

  constructor (private readonly context: Pick<Context, 'components' | 'config'>) {}

  /** It has no address unless the gateway listens on TCP. */
  get addressed (): Addressed {
    return { id: this.node?.peerId.toString() ?? '', addresses: this.node === undefined ? [] : asBytes(this.addresses()) }
  }

  isConnectedTo (peerId: PeerId): boolean {
    return (this.node?.getConnections(peerId).length ?? 0) > 0
  }

  async start (handler: StreamHandler, options: StreamHandlerOptions): Promise<void> {
    const { components, config } = this.context
    const { connectionProtector, connectionGater } = components
    const shared = sharedPortOf(components)
    const [host] = components.addressManager.getListenAddrs().filter(isPlainTcp).map(address => address.getComponents()[0])
    if (host === undefined) return
    const room = 2 * config.limits.clients
    const node = await createLibp2p({
      privateKey: await oppositeKey(components.privateKey),
      addresses: {
        listen: [shared === undefined ? `/${host.name}/${host.value}/tcp/0/ws` : '/ip4/127.0.0.1/tcp/0/ws'],
        announceFilter: () => this.addresses()
      },
      transports: [webSockets()],
      connectionEncrypters: [fastNoise()],
      streamMuxers: [yamux()],
      connectionProtector: connectionProtector && (() => connectionProtector),
      connectionGater,
      connectionMonitor: { enabled: false },
      // Through a shared port, all clients come from one address.
      connectionManager: { maxConnections: room, inboundConnectionThreshold: room, maxIncomingPendingConnections: room },
      services: {
        identify: identify(),
        ping: ping(),
        transports: ({ transportManager }: Pick<Libp2pComponents, 'transportManager'>) => ({ getAddrs: () => transportManager.getAddrs() })
      }
    })
    await node.handle(config.protocols, handler, options)
    const port = node.services.transports.getAddrs()[0].getComponents()[1].value
    if (shared === undefined) this.port = port
    else shared.webSocketPort = Number(port)
    this.node = node
  }

  async stop (): Promise<void> {
    await this.node?.stop()
  }

  private addresses (): Multiaddr[] {
    return this.context.components.addressManager.getAddresses().filter(isPlainTcp).map(address => {
      const [host, { value: port }] = address.getComponents()
      return multiaddr([host]).encapsulate(`/tcp/${this.port ?? port}/ws`)
    })
  }
}
