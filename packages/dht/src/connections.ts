import { messageOf } from '@shingle/overlay'
import type { ShingleDHTComponents } from './components.ts'
import type { SystemClock } from './system.ts'
import type { Connection, Logger, PeerId } from '@libp2p/interface'
import type { Limits } from '@shingle/overlay'
import type { Multiaddr } from '@multiformats/multiaddr'

const DIAL_MS = 9000
/** libp2p turns away more than five connections a second from one host, so a cut-off handshake is worth repeating. */
const WORTH_RETRYING = /ECONNRESET|EPIPE|UnexpectedEOF|StreamReset|StreamClosed|StreamState|ConnectionClos|MuxerClosed|EncryptionFailed/
const TAG_VALUE = 50
/** Long enough for the streams to close, and for another protocol to claim the connection. */
const LINGER_MS = 3000
/** Idle connections that others made are left alone until this share of libp2p's limit is in use. */
const CROWDED = 0.6

/** libp2p's default `maxConnections`, which the default limits are made to fit. */
const USUAL_CONNECTIONS = 300

/** At `maxConnections` libp2p refuses callers without a word, whereas at our own limits we point them elsewhere. */
export function fittedTo (maxConnections: number, limits: Limits, given: Partial<Limits> = {}): Limits {
  const fit = (name: 'inboundLinks' | 'clients'): number =>
    given[name] ?? Math.max(1, Math.floor(limits[name] * Math.min(1, maxConnections / USUAL_CONNECTIONS)))
  return { ...limits, inboundLinks: fit('inboundLinks'), clients: fit('clients') }
}

/** Dials, tags and releases libp2p's connections on the overlay's behalf. */
export class Connections {
  private readonly dialled = new WeakSet<Connection>()
  private readonly idle = new Set<Connection>()
  private readonly tagged = new Set<string>()
  private readonly aborts = new Set<AbortController>()

  constructor (private readonly components: ShingleDHTComponents, private readonly clock: SystemClock, private readonly tag: string, private readonly log: Logger) {}

  /** The peer store is on disk, and keeps the tags of a run that ended without clearing them. */
  async start (): Promise<void> {
    const stale = await this.components.peerStore.all({ filters: [({ tags }) => tags.has(this.tag)] })
    await Promise.all(stale.map(({ id }) => this.setTag(id, false)))
  }

  isOurs (connection: Connection): boolean {
    return this.dialled.has(connection)
  }

  /** Runs `work` with a signal that aborts at the dial deadline or at `stop`. Undefined if it fails. */
  async attempt<T> (work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
    const controller = new AbortController()
    const timer = this.clock.after(DIAL_MS, () => controller.abort())
    this.aborts.add(controller)
    try {
      for (;;) {
        try {
          return await work(controller.signal)
        } catch (error) {
          this.log('could not reach a peer - %e', error)
          if (controller.signal.aborted || !isWorthRetrying(error)) return undefined
          await this.clock.sleep(200 + Math.random() * 1000)
          if (controller.signal.aborted) return undefined
        }
      }
    } finally {
      timer.cancel()
      this.aborts.delete(controller)
    }
  }

  /** An open connection to the peer, direct if there is one, or else a new one. */
  async open (peerId: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<Connection> {
    const open = this.components.connectionManager.getConnections(peerId).filter(({ status }) => status === 'open')
    const connection = open.findLast(({ limits }) => limits == null) ?? open.at(-1) ?? await this.dial(peerId, addresses, signal, false)
    this.idle.delete(connection)
    return connection
  }

  async dial (peerId: PeerId, addresses: Multiaddr[], signal: AbortSignal, force: boolean): Promise<Connection> {
    if (addresses.length === 0) throw new Error(`no address is known for ${peerId.toString()}`)
    const connection = await this.components.connectionManager.openConnection(addresses, { signal, force })
    if (!connection.remotePeer.equals(peerId)) throw new Error(`another peer answered for ${peerId.toString()}`)
    if (connection.direction === 'outbound') this.dialled.add(connection)
    return connection
  }

  /** libp2p prunes untagged peers first. */
  keep (peerId: PeerId, kept: boolean): void {
    const id = peerId.toString()
    if (this.tagged.has(id) === kept) return
    if (kept) this.tagged.add(id)
    else this.tagged.delete(id)
    void this.setTag(peerId, kept)
  }

  /** libp2p at its limit refuses new connections and keeps idle ones, so we close those that we leave idle. */
  release (peerId: PeerId): void {
    this.keep(peerId, false)
    const connections = this.components.connectionManager.getConnections(peerId)
    if (connections.length === 0) return
    this.clock.after(LINGER_MS, () => {
      for (const connection of connections) {
        if (this.isOurs(connection)) void this.closeIfUnused(connection)
        else this.idle.add(connection)
      }
      this.relieve()
    })
  }

  stop (): void {
    for (const controller of this.aborts) controller.abort()
  }

  /** Closes connections that we have left idle, while libp2p is short of room. */
  relieve (): void {
    if (this.idle.size === 0) return
    const { connectionManager } = this.components
    let excess = connectionManager.getConnections().length - CROWDED * connectionManager.getMaxConnections()
    for (const connection of this.idle) {
      if (connection.status === 'open' && excess-- <= 0) continue
      this.idle.delete(connection)
      void this.closeIfUnused(connection)
    }
  }

  private async setTag (peerId: PeerId, tagged: boolean): Promise<void> {
    try {
      await this.components.peerStore.merge(peerId, { tags: { [this.tag]: tagged ? { value: TAG_VALUE } : undefined } })
    } catch (error) {
      this.log('could not tag %p - %e', peerId, error)
    }
  }

  private async closeIfUnused (connection: Connection): Promise<void> {
    try {
      const peer = await this.components.peerStore.get(connection.remotePeer).catch(() => undefined)
      const inUse = connection.streams.some(({ protocol, status }) => status === 'open' && !/^\/ipfs\/(id|ping)\//.test(protocol ?? ''))
      if (connection.status === 'open' && !inUse && (peer?.tags.size ?? 0) === 0) await connection.close({ signal: AbortSignal.timeout(LINGER_MS) })
    } catch (error) {
      connection.abort(error as Error)
    }
  }
}

function isWorthRetrying (error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.some(isWorthRetrying)
  return WORTH_RETRYING.test(`${(error as Error).name} ${messageOf(error)}`) && !/does not match|UnexpectedPeer/.test(messageOf(error))
}
