import { Dialler } from './dialler.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { SystemClock } from './system.ts'
import type { Connection, Logger, PeerId } from '@libp2p/interface'

const DIAL_MS = 9000
/** libp2p turns away more than five connections a second from one host, so a cut-off handshake is worth repeating. */
const CUT_SHORT = new Set<unknown>([
  'ECONNRESET', 'EPIPE', 'UnexpectedEOFError', 'StreamResetError', 'StreamClosedError', 'StreamStateError',
  'ConnectionClosedError', 'ConnectionClosingError', 'MuxerClosedError', 'EncryptionFailedError'
])
const TAG_VALUE = 50
/** Long enough for the streams to close, and for another protocol to claim the connection. */
const LINGER_MS = 3000
const CROWDED_LINGER_MS = 300
/** Idle connections that others made are left alone until this share of libp2p's limit is in use. */
const CROWDED = 0.6

/** Dials, tags and releases libp2p's connections on the overlay's behalf. */
export class Connections {
  readonly dialler: Dialler
  /** libp2p's own list can be counted only by walking it. */
  private readonly open = new Set<Connection>()
  private readonly idle = new Set<Connection>()
  private readonly tagged = new Set<string>()
  private readonly aborts = new Set<AbortController>()

  constructor (private readonly components: ShingleDHTComponents, private readonly clock: SystemClock, private readonly tag: string, private readonly log: Logger) {
    this.dialler = new Dialler(components, clock)
  }

  /** The peer store is on disk, and keeps the tags of a run that ended without clearing them. */
  async start (): Promise<void> {
    const stale = await this.components.peerStore.all({ filters: [({ tags }) => tags.has(this.tag)] })
    await Promise.all(stale.map(({ id }) => this.setTag(id, false)))
  }

  /** Runs `work` with a signal that aborts at the dial deadline or at `stop`. Undefined if it fails. */
  async attempt<T> (work: (signal: AbortSignal) => Promise<T>, onError?: (error: unknown) => void): Promise<T | undefined> {
    const controller = new AbortController()
    const timer = this.clock.after(DIAL_MS, () => controller.abort())
    this.aborts.add(controller)
    try {
      for (;;) {
        try {
          return await work(controller.signal)
        } catch (error) {
          this.log('could not reach a peer - %e', error)
          onError?.(error)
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

  /** The latest open connection to the peer, direct if there is one. */
  existing (peerId: PeerId): Connection | undefined {
    const open = this.components.connectionManager.getConnections(peerId).filter(({ status }) => status === 'open')
    return open.findLast(({ direct }) => direct) ?? open.at(-1)
  }

  /** A link runs on it again. */
  claim (connection: Connection): void {
    this.idle.delete(connection)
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
    this.clock.after(this.excess() > 0 ? CROWDED_LINGER_MS : LINGER_MS, () => {
      for (const connection of connections) {
        if (this.dialler.isOurs(connection)) void this.closeIfUnused(connection)
        else this.idle.add(connection)
      }
      this.relieve()
    })
  }

  stop (): void {
    for (const controller of this.aborts) controller.abort()
  }

  opened (connection: Connection): void {
    if (connection.status !== 'open') return
    this.open.add(connection)
    this.relieve()
  }

  closed (connection: Connection): void {
    this.open.delete(connection)
  }

  /** Closes connections that we have left idle, while libp2p is short of room. */
  private relieve (): void {
    if (this.idle.size === 0) return
    let excess = this.excess()
    for (const connection of this.idle) {
      if (connection.status === 'open' && excess-- <= 0) continue
      this.idle.delete(connection)
      void this.closeIfUnused(connection)
    }
  }

  private excess (): number {
    return this.open.size - CROWDED * this.components.connectionManager.getMaxConnections()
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
  const { name, code } = error as Error & { code?: string }
  return CUT_SHORT.has(name) || CUT_SHORT.has(code)
}
