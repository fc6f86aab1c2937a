import { withoutPeerId } from './addresses.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { StreamTransport } from './transport.ts'
import type { Connection, Logger, PeerInfo, PeerUpdate } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Origin, Overlay } from '@shingle/overlay'

/** What @libp2p/bootstrap tags its list with. */
const BOOTSTRAP_TAG = 'bootstrap'

const bytesOf = (addresses: Multiaddr[]): Uint8Array[] => addresses.map(address => withoutPeerId(address).bytes)

/** Brings the peers that libp2p meets to the overlay, at the addresses that they were met by. */
export class Introductions {
  constructor (private readonly protocol: string, private readonly overlay: Overlay, private readonly transport: StreamTransport, private readonly log: Logger) {}

  listen (components: ShingleDHTComponents, signal: AbortSignal): void {
    components.events.addEventListener('peer:update', ({ detail }) => this.peerUpdated(detail), { signal })
    components.events.addEventListener('peer:identify', ({ detail: { peerId, protocols } }) => {
      if (!protocols.includes(this.protocol)) this.overlay.dismiss(peerId.toString())
    }, { signal })
  }

  /** libp2p passes a discovery on only if its peer store learns something from it, which after a restart it may not. */
  async recall ({ peerStore }: ShingleDHTComponents): Promise<void> {
    for (const { id, tags, addresses, protocols } of await peerStore.all()) {
      const peer = { id, multiaddrs: addresses.map(({ multiaddr }) => multiaddr) }
      if (tags.has(BOOTSTRAP_TAG)) this.discovered(peer, 'given')
      // The router remembers the servers that it has met.
      else if (protocols.length === 0) this.discovered(peer, 'discovered')
    }
  }

  /** The side that dialled makes the introduction. The overlay's own dials need none. */
  connected (connection: Connection): void {
    const { dialler } = this.transport.connections
    const id = connection.remotePeer.toString()
    if (connection.direction === 'inbound' || dialler.isOurs(connection) || this.transport.has(id)) return
    const addresses = bytesOf([connection.remoteAddr])
    const isMeantToJoin = !this.overlay.joined && !dialler.isDialling(id)
    this.overlay.introduce(id, addresses, 'discovered').then(answered => {
      if (answered && isMeantToJoin) this.overlay.suggest(id, addresses, 'given')
    }, (error: unknown) => this.log.error('could not greet %s - %e', id, error))
  }

  private discovered ({ id, multiaddrs }: PeerInfo, origin: Origin): void {
    if (multiaddrs.length > 0 && (origin === 'given' || !this.overlay.joined)) this.overlay.suggest(id.toString(), bytesOf(multiaddrs), origin)
  }

  private peerUpdated ({ peer: { id, tags, addresses }, previous }: PeerUpdate): void {
    const isListed = tags.has(BOOTSTRAP_TAG) && previous?.tags.has(BOOTSTRAP_TAG) !== true
    const isNew = (previous?.addresses.length ?? 0) === 0 && !this.transport.has(id.toString())
    if (isListed || isNew) this.discovered({ id, multiaddrs: addresses.map(({ multiaddr }) => multiaddr) }, isListed ? 'given' : 'discovered')
  }
}
