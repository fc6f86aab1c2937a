import { BoundedMap } from '@shingle/overlay'
import type { SystemClock } from './system.ts'
import type { StreamTransport } from './transport.ts'
import type { Connection, Logger, PeerUpdate } from '@libp2p/interface'
import type { Overlay, Timer } from '@shingle/overlay'

/** What @libp2p/bootstrap tags its list with. */
const BOOTSTRAP_TAG = 'bootstrap'
const MAX_CANDIDATES = 32
const TRIES_AT_ONCE = 4
const FIRST_RETRY_MS = 500
const SLOWEST_RETRY_MS = 30_000
/** After we have joined, a candidate matters only if it is in another network, with which ours should merge. */
const TRIES_ONCE_JOINED = 8

interface Candidate {
  id: string
  addresses: Uint8Array[]
  tries: number
}

/**
 * Brings the peers that libp2p meets to the overlay. Discovery modules dial a
 * peer once or not at all, so we go on trying those that could be our way in.
 */
export class Introductions {
  private readonly candidates = new BoundedMap<string, Candidate>(MAX_CANDIDATES)
  private timer: Timer | undefined = undefined

  constructor (
    private readonly protocol: string,
    private readonly overlay: Overlay,
    private readonly transport: StreamTransport,
    private readonly clock: SystemClock,
    private readonly log: Logger
  ) {}

  /** The side that dialled makes the introduction. The overlay's own dials need none. */
  connected (connection: Connection): void {
    const id = connection.remotePeer.toString()
    if (connection.direction === 'inbound' || this.transport.connections.isOurs(connection) || this.transport.has(id)) return
    void this.introduce(id, [])
  }

  peerUpdated ({ peer, previous }: PeerUpdate): void {
    const id = peer.id.toString()
    // Identify has shown that it does not speak our protocol.
    if (peer.protocols.length > 0 && !peer.protocols.includes(this.protocol)) {
      this.candidates.delete(id)
      return
    }
    const listed = peer.tags.has(BOOTSTRAP_TAG) && previous?.tags.has(BOOTSTRAP_TAG) !== true
    const discovered = (previous?.addresses.length ?? 0) === 0 && !this.overlay.joined && this.candidates.size < MAX_CANDIDATES
    if (peer.addresses.length === 0 || !(listed || discovered) || this.transport.has(id)) return
    this.candidates.set(id, { id, addresses: peer.addresses.map(({ multiaddr }) => multiaddr.bytes), tries: 0 })
    if (this.timer === undefined || listed) this.retryIn(FIRST_RETRY_MS)
  }

  private retryIn (delayMs: number): void {
    this.timer?.cancel()
    this.timer = this.clock.after(delayMs * (1 + Math.random() / 2), () => {
      this.timer = undefined
      const leastTried = [...this.candidates.values()].sort((a, b) => a.tries - b.tries)
      for (const candidate of leastTried.slice(0, TRIES_AT_ONCE)) {
        if (++candidate.tries >= TRIES_ONCE_JOINED && this.overlay.joined) this.candidates.delete(candidate.id)
        void this.introduce(candidate.id, candidate.addresses)
      }
      if (this.candidates.size > 0) this.retryIn(Math.min(1.5 * delayMs, SLOWEST_RETRY_MS))
    })
  }

  private async introduce (id: string, addresses: Uint8Array[]): Promise<void> {
    try {
      if (await this.overlay.introduce(id, addresses)) this.candidates.delete(id)
    } catch (error) {
      this.log.error('could not greet %s - %e', id, error)
    }
  }
}
