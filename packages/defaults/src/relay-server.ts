import { RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC, circuitRelayServer } from '@libp2p/circuit-relay-v2'
import { serveStun } from './stun-server.ts'
import { stunProtocol } from './stun.ts'
import type { Connection, Startable, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'
import type { Socket } from 'node:dgram'

const MAX_RESERVATIONS = 256
const HOUR_MS = 3_600_000
/** Identities are free, so all peers together get this many budgets. */
const BUDGETS_IN_ALL = 16

export interface RelayInit {
  /** The bytes that one peer may be sent in an hour. */
  budget: number
  warn(message: string): void
}

type Components = Pick<Libp2pComponents, 'registrar' | 'events'>

/** What a relay needs beside libp2p's own service: a budget, and STUN on the UDP port with the number of its first TCP port. */
class RelayExtras implements Startable {
  private readonly spent = new Map<string, number>()
  private spentInAll = 0
  private hourEndsAt = 0
  private readonly sockets = new Map<string, Promise<Socket>>()
  private stunPort: number | undefined = undefined
  private running = new AbortController()

  constructor (private readonly components: Components, private readonly init: RelayInit) {}

  start (): void {
    const { signal } = this.running = new AbortController()
    this.components.events.addEventListener('transport:listening', ({ detail }) => { void this.offerStun(detail.getAddrs()) }, { signal })
    for (const protocol of [RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC]) {
      this.components.registrar.use(protocol, [(stream, connection, next) => next(this.metered(stream, connection), connection)])
    }
  }

  stop (): void {
    this.running.abort()
    for (const opening of this.sockets.values()) opening.then(socket => socket.close(), () => {})
    this.sockets.clear()
  }

  /** A socket for each address, so that a reply comes from the one that was asked. */
  private async offerStun (addresses: Multiaddr[]): Promise<void> {
    const places = addresses.map(address => address.getComponents()).filter(([, second, ...rest]) => second?.name === 'tcp' && rest.length < 2)
    for (const [{ value: host = '' }, { value: tcpPort }] of places) {
      const port = this.stunPort ??= Number(tcpPort)
      if (this.sockets.has(host)) continue
      const opening = serveStun(host, port)
      this.sockets.set(host, opening)
      await opening.then(
        async () => await this.components.registrar.handle(stunProtocol(port), stream => stream.abort(new Error('STUN is spoken over UDP')), { force: true }),
        () => this.init.warn(`Cannot listen on UDP port ${port} of ${host}, so this relay offers no STUN there, and its peers may stay on it.`))
    }
  }

  /** As libp2p's metrics count a stream: it has no event for what is sent. */
  private metered (stream: Stream, { remotePeer }: Connection): Stream {
    const [id, send] = [remotePeer.toString(), stream.send.bind(stream)]
    let sends = 0
    stream.send = data => {
      // The first is the relay's own message, which must get through whatever has been spent.
      if (sends++ > 0 && !this.spend(id, data.byteLength)) throw new Error("the relay's budget is spent")
      return send(data)
    }
    return stream
  }

  private spend (id: string, bytes: number): boolean {
    const { budget, warn } = this.init
    if (performance.now() >= this.hourEndsAt) {
      this.spent.clear()
      this.spentInAll = 0
      this.hourEndsAt = performance.now() + HOUR_MS
    }
    const before = this.spent.get(id) ?? 0
    if (before > budget || this.spentInAll > BUDGETS_IN_ALL * budget) return false
    this.spent.set(id, before + bytes)
    this.spentInAll += bytes
    if (this.spentInAll > BUDGETS_IN_ALL * budget) warn('The relay has spent its whole budget for this hour. Raise it with --relay-budget.')
    else if (before + bytes > budget) warn(`The relay has spent this hour's budget for ${id}. Raise it with --relay-budget.`)
    return true
  }
}

/** libp2p's own limits would tell peers to keep gossip and files off the relay, so it runs without them. */
export function relayServices (init: RelayInit): { relay: ReturnType<typeof circuitRelayServer>, relayExtras(components: Components): unknown } {
  return {
    relay: circuitRelayServer({ reservations: { maxReservations: MAX_RESERVATIONS, applyDefaultLimit: false } }),
    relayExtras: components => new RelayExtras(components, init)
  }
}
