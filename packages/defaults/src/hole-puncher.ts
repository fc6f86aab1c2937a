import { onAbort } from '@shingle/dht/hosting'
import { stunUrlOf } from './stun.ts'
import type { Identify } from '@libp2p/identify'
import type { Connection, Startable } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'

/** How long a relayed connection is kept from the other protocols, while a direct one is sought. */
const WAIT_MS = 1500
/** Longer than the other end waits. If we gave up first, it would take the attempt for a connection. */
const PUNCH_MS = 15_000
/** For streams that were being opened on the relayed connection. */
const LINGER_MS = 3000
const STUN_SERVERS = 2

export interface PuncherComponents extends Pick<Libp2pComponents, 'events' | 'connectionManager' | 'transportManager' | 'logger'> {
  identify: Identify
}

/**
 * Follows each relayed connection with a direct one, by WebRTC. It also runs identify, since that is what hands a connection to
 * protocols such as gossipsub, and they stay on the first that they are given.
 */
export class HolePuncher implements Startable {
  readonly [Symbol.toStringTag] = '@shingle/hole-puncher'
  private readonly stunUrls = new Map<Connection, string>()
  private readonly timers = new Set<ReturnType<typeof setTimeout>>()
  private running = new AbortController()

  constructor (private readonly components: PuncherComponents) {}

  /** Those of the peers that we are connected to. With no list at all, WebRTC would ask public servers. */
  get iceServers (): Array<{ urls: string }> {
    return [...new Set(this.stunUrls.values())].slice(0, STUN_SERVERS).map(urls => ({ urls }))
  }

  start (): void {
    const { events } = this.components
    const { signal } = this.running = new AbortController()
    events.addEventListener('connection:open', ({ detail }) => this.opened(detail), { signal })
    events.addEventListener('connection:close', ({ detail }) => this.closed(detail), { signal })
    events.addEventListener('peer:identify', ({ detail: { protocols, connection } }) => {
      const isAtItsAddress = connection.status === 'open' && !connection.remoteAddr.toString().includes('/p2p-circuit')
      const url = isAtItsAddress ? stunUrlOf(protocols, connection.remoteAddr) : undefined
      if (url !== undefined) this.stunUrls.set(connection, url)
    }, { signal })
  }

  stop (): void {
    this.running.abort()
    for (const timer of this.timers) clearTimeout(timer)
  }

  private opened (connection: Connection): void {
    if (connection.direct) {
      this.identify(connection, connection.direction === 'inbound' && connection.multiplexer === '/webrtc')
      return this.after(LINGER_MS, () => this.closeRelayed(connection))
    }
    let isDecided = false
    const makeDo = (): void => {
      if (!isDecided && this.directBeside(connection) === undefined) this.identify(connection)
      isDecided = true
    }
    this.after(WAIT_MS, makeDo)
    if (this.directBeside(connection) !== undefined) this.after(LINGER_MS, () => this.closeRelayed(connection))
    else if (connection.direction === 'outbound') this.punch(connection).catch(makeDo)
  }

  /** Whatever was on it may carry on over another connection to the peer. */
  private closed (connection: Connection): void {
    this.stunUrls.delete(connection)
    const others = this.components.connectionManager.getConnections(connection.remotePeer).filter(({ status }) => status === 'open')
    const best = others.find(({ direct }) => direct) ?? others.at(0)
    if (best !== undefined) this.identify(best)
  }

  private async punch ({ remoteAddr, remotePeer }: Connection): Promise<void> {
    const address = remoteAddr.decapsulate('/p2p-circuit').encapsulate(`/p2p-circuit/webrtc/p2p/${remotePeer.toString()}`)
    const attempt = new AbortController()
    const forget = onAbort(this.running.signal, () => attempt.abort())
    this.after(PUNCH_MS, () => attempt.abort())
    await this.components.transportManager.dial(address, { signal: attempt.signal }).finally(forget)
  }

  private directBeside ({ remotePeer }: Connection): Connection | undefined {
    return this.components.connectionManager.getConnections(remotePeer).find(({ direct, status }) => direct && status === 'open')
  }

  /** One that carries a stream is left alone, as closing it would cut the stream short. */
  private closeRelayed (any: Connection): void {
    if (this.directBeside(any) === undefined) return
    const isSpare = ({ direct, direction, streams }: Connection): boolean => !direct && direction === 'outbound' && streams.length === 0
    for (const spare of this.components.connectionManager.getConnections(any.remotePeer).filter(isSpare)) spare.close().catch((error: Error) => spare.abort(error))
  }

  /** WebRTC reports a connection also when the dialler has given up half way. Only its silence shows that. */
  private identify (connection: Connection, isUnproven: boolean = false): void {
    if (connection.status !== 'open') return
    this.components.identify.identify(connection).catch((error: Error) => {
      this.components.logger.forComponent('libp2p:shingle:nat')('could not identify - %e', error)
      if (isUnproven && error.name !== 'UnsupportedProtocolError' && connection.streams.every(({ direction }) => direction === 'outbound')) connection.abort(error)
    })
  }

  private after (delayMs: number, callback: () => void): void {
    const timer = setTimeout(() => {
      this.timers.delete(timer)
      callback()
    }, delayMs)
    this.timers.add(timer)
  }
}
