import { peerIdFromString } from '@libp2p/peer-id'
import { BoundedMap, decodeFrame, encodeFrame, messageOf, printable, within } from '@shingle/overlay'
import { onSameHost, parseAddresses, portsOnHost, subnetOf, withoutPeerId } from './addresses.ts'
import { Announcements } from './announcements.ts'
import { Channel, UNREAD_FRAMES } from './channel.ts'
import { Connections } from './connections.ts'
import { Shortcuts } from './shortcuts.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { SystemClock } from './system.ts'
import type { Connection, Logger, PeerId, Stream } from '@libp2p/interface'
import type { Config, Frame, Transport, TransportListener } from '@shingle/overlay'

/** Two kinds, each of which both ends may open at once, and as many again from a peer that has restarted. */
const MAX_STREAMS = 8
const FIRST_FRAME_MS = 10_000
/** A connection that looks open may have died with an old address. If it has opened no stream by now, we dial too. */
const MUTE_MS = 2000
/** For what is still on its way over a relay that a link has left. */
const DRAIN_MS = 5000

interface Link {
  peerId: PeerId
  connection: Connection
  /** We write to the first of each kind, and read from them all. */
  main: Channel[]
  bulk: Channel[]
  /** Frames for a bulk stream that is being opened. */
  waiting: { frames: Uint8Array[], bytes: number } | undefined
  /** The bulk stream could not be opened, so its frames share the main one. */
  single: boolean
}

function isRefusal (error: unknown): boolean {
  return error instanceof AggregateError ? error.errors.every(isRefusal) : (error as { code?: string } | undefined)?.code === 'ECONNREFUSED'
}

/** The transport port: one kept stream for each peer, and a second for bulk work once there is any. */
export class StreamTransport implements Transport {
  readonly connections: Connections
  readonly own: Announcements
  private readonly links = new Map<string, Link>()
  private readonly failures = new BoundedMap<string, { why: string, isRefusal: boolean }>(256)
  private readonly carriers = new WeakMap<Channel, Connection>()
  private readonly shortcuts: Shortcuts
  private listener: TransportListener | undefined = undefined

  constructor (private readonly components: ShingleDHTComponents, private readonly config: Config, private readonly clock: SystemClock, private readonly log: Logger) {
    this.connections = new Connections(components, clock, `shingle:${config.protocol}`, log)
    this.own = new Announcements(components, this.connections, clock, config.mode !== 'client')
    this.shortcuts = new Shortcuts(this.connections, clock)
  }

  async start (): Promise<void> {
    await this.connections.start()
    await this.components.registrar.handle(this.config.protocol, (stream, connection) => this.accept(stream, connection), {
      maxInboundStreams: MAX_STREAMS, maxOutboundStreams: MAX_STREAMS, runOnLimitedConnection: true
    })
  }

  async stop (): Promise<void> {
    this.listener = undefined
    this.connections.stop()
    this.own.stop()
    for (const id of [...this.links.keys()]) this.close(id)
    await this.components.registrar.unhandle(this.config.protocol)
  }

  get isLinked (): boolean {
    return this.links.size > 0
  }

  has (id: string): boolean {
    return this.links.has(id)
  }

  listen (listener: TransportListener): void {
    this.listener = listener
  }

  addresses (): Uint8Array[] {
    return this.own.addresses()
  }

  async connect (id: string, addresses: Uint8Array[]): Promise<boolean> {
    await this.connections.attempt(signal => this.link(id, addresses, signal), error => this.failures.set(id, { why: this.explain(error), isRefusal: isRefusal(error) }))
    if (this.links.has(id)) this.failures.delete(id)
    return this.links.has(id)
  }

  canDial (addresses: Uint8Array[]): boolean {
    return parseAddresses(addresses).some(address => this.connections.dialler.canDial(address))
  }

  whyUnreachable (id: string): string | undefined {
    return this.failures.get(id)?.why
  }

  hasRefused (id: string): boolean {
    return this.failures.get(id)?.isRefusal === true
  }

  send (id: string, frame: Frame): void {
    const link = this.links.get(id)
    if (link === undefined) return
    const bytes = encodeFrame(frame)
    if (bytes.length > this.config.limits.frameBytes) return this.log.error('dropped a frame of %d bytes for %s: over limits.frameBytes', bytes.length, id)
    if (!frame.bulk || link.single) link.main[0].write(bytes)
    else if (link.waiting === undefined && link.bulk.length > 0) link.bulk[0].write(bytes)
    else this.awaitBulk(id, link, bytes)
  }

  keep (id: string, kept: boolean): void {
    const link = this.links.get(id)
    if (link !== undefined) this.connections.keep(link.peerId, kept)
  }

  close (id: string): void {
    const link = this.links.get(id)
    if (link === undefined) return
    this.links.delete(id)
    for (const channel of [...link.main, ...link.bulk]) channel.close()
    this.connections.release(link.peerId)
  }

  async dialBack (id: string, addresses: Uint8Array[], listening: Uint8Array[]): Promise<Uint8Array | undefined> {
    const link = this.links.get(id)
    if (link === undefined) return undefined
    const callers = this.components.connectionManager.getConnections(link.peerId).map(({ remoteAddr }) => remoteAddr)
    const allowed = callers.flatMap(caller => [...onSameHost(parseAddresses(addresses), caller), ...portsOnHost(parseAddresses(listening), caller)])
    const connection = await this.connections.attempt(signal => this.connections.dialler.dial(link.peerId, allowed, signal, false))
    if (connection === undefined) return undefined
    // A link may have taken it up already.
    if (!connection.streams.some(({ protocol }) => protocol === this.config.protocol)) connection.close().catch((error: Error) => connection.abort(error))
    return withoutPeerId(connection.remoteAddr).bytes
  }

  subnetOf (id: string): string | undefined {
    const link = this.links.get(id)
    return link === undefined ? undefined : subnetOf(link.connection.remoteAddr)
  }

  private async link (id: string, addresses: Uint8Array[], signal: AbortSignal): Promise<void> {
    const { connections, clock } = this
    if (this.links.has(id)) return
    const peerId = peerIdFromString(id)
    const existing = connections.existing(peerId)
    const linkOver = async (connection: Connection): Promise<true> => {
      connections.claim(connection)
      if (!this.links.has(id)) this.adopt(await this.openChannel(connection, signal), connection, false)
      return true
    }
    const dial = async (): Promise<true> => {
      const known = [...parseAddresses(addresses), ...(existing?.direct === false ? [existing.remoteAddr] : [])]
      return await linkOver(await connections.dialler.dial(peerId, known, signal, true))
    }
    const reused = existing?.direct === true ? linkOver(existing) : undefined
    if (reused === undefined) await dial()
    else if (await within(clock, MUTE_MS, reused) === undefined) await Promise.any([reused, dial()])
  }

  private explain (error: unknown): string {
    const cause: unknown = error instanceof AggregateError ? error.errors.at(-1) : error
    if (cause instanceof AggregateError) return this.explain(cause)
    // A browser's WebSocket gives an event, which tells a page nothing more.
    if (cause instanceof Event) return 'the connection failed'
    return (cause as Error | undefined)?.name === 'UnsupportedProtocolError' ? `it does not speak ${this.config.protocol}` : printable(messageOf(cause))
  }

  /** Relays are slow and cut connections short, so a server is reached through one only while it cannot be reached otherwise. */
  private leaveRelay (id: string, addresses: Uint8Array[]): void {
    const link = this.links.get(id)
    if (link === undefined || link.connection.direct) return
    const isRelayed = (): boolean => this.links.get(id) === link && !link.connection.direct
    const moveTo = async (connection: Connection, signal: AbortSignal): Promise<void> => {
      const channel = await this.openChannel(connection, signal)
      if (!isRelayed()) return channel.close()
      this.adopt(channel, connection, false)
      this.prefer(id, channel)
      this.listener?.rerouted(id)
    }
    this.shortcuts.seek(link, { peerId: link.peerId, isRelayed, moveTo }, addresses)
  }

  private async openChannel (connection: Connection, signal: AbortSignal): Promise<Channel> {
    return new Channel(await connection.newStream(this.config.protocol, { signal, runOnLimitedConnection: true }), this.config.limits.frameBytes)
  }

  private awaitBulk (id: string, link: Link, bytes: Uint8Array): void {
    if (link.waiting === undefined) {
      link.waiting = { frames: [], bytes: 0 }
      void this.openBulk(id, link)
    }
    link.waiting.frames.push(bytes)
    link.waiting.bytes += bytes.length
    if (link.waiting.bytes < UNREAD_FRAMES * this.config.limits.frameBytes / 2) return
    link.single = true
    this.sendWaiting(link)
  }

  private sendWaiting (link: Link): void {
    const { frames = [] } = link.waiting ?? {}
    link.waiting = undefined
    for (const bytes of frames) (link.single ? link.main : link.bulk)[0].write(bytes)
  }

  private async openBulk (id: string, link: Link): Promise<void> {
    const channel = await this.connections.attempt(async signal => this.links.get(id) === link ? await this.openChannel(link.connection, signal) : undefined)
    if (this.links.get(id) !== link || link.single) return channel?.close()
    if (channel !== undefined) this.adopt(channel, link.connection, true)
    link.single = link.bulk.length === 0
    this.sendWaiting(link)
  }

  private adopt (channel: Channel, connection: Connection, bulk: boolean): void {
    if (this.enlist(channel, connection, bulk)) void this.read(channel, connection, undefined)
  }

  /** An inbound stream is of the kind that its first frame says. */
  private accept (stream: Stream, connection: Connection): void {
    const channel = new Channel(stream, this.config.limits.frameBytes)
    const timer = this.clock.after(FIRST_FRAME_MS, () => channel.abort(new Error('no frame was sent')))
    void this.read(channel, connection, frame => {
      timer.cancel()
      return this.enlist(channel, connection, frame.bulk)
    }).then(() => timer.cancel())
  }

  private enlist (channel: Channel, connection: Connection, bulk: boolean): boolean {
    const id = connection.remotePeer.toString()
    const link = this.links.get(id) ?? { peerId: connection.remotePeer, connection, main: [], bulk: [], waiting: undefined, single: false }
    if (this.listener === undefined || link.main.length + link.bulk.length >= MAX_STREAMS || (bulk && link.main.length === 0)) {
      channel.abort(new Error('the stream is not wanted'))
      return false
    }
    this.links.set(id, link)
    this.carriers.set(channel, connection)
    ;(bulk ? link.bulk : link.main).push(channel)
    const relayed = (): Channel[] => [...link.main, ...link.bulk].filter(other => this.carriers.get(other)?.direct === false)
    if (relayed().length > 0) this.clock.after(DRAIN_MS, () => { if (link.connection.direct) for (const stale of relayed()) stale.close() })
    return true
  }

  private async read (channel: Channel, connection: Connection, onFirst: ((frame: Frame) => boolean) | undefined): Promise<void> {
    const id = connection.remotePeer.toString()
    const error = await channel.read(bytes => {
      const frame = decodeFrame(bytes)
      if (onFirst?.(frame) === false) return
      onFirst = undefined
      const hello = frame.body?.hello
      if (hello !== undefined && frame.request !== 0) this.prefer(id, channel)
      if (hello !== undefined && frame.size !== 0) this.leaveRelay(id, hello.addresses)
      this.listener?.received(id, frame)
    })
    if (error !== undefined) this.log('a stream with %s ended - %e', id, error)

    const link = this.links.get(id)
    if (link === undefined) return
    link.bulk = link.bulk.filter(other => other !== channel)
    if (link.main.length > 1 || link.main[0] !== channel) {
      link.main = link.main.filter(other => other !== channel)
      this.prefer(id, link.main[0])
      return
    }
    this.close(id)
    this.listener?.closed(id)
  }

  /** A peer that greets us on a new stream may have restarted, and its old streams may be dead without our knowing. */
  private prefer (id: string, channel: Channel): void {
    const link = this.links.get(id)
    const connection = this.carriers.get(channel)
    if (link?.main.includes(channel) !== true || connection === undefined) return
    link.main = [channel, ...link.main.filter(other => other !== channel)]
    if (link.connection === connection) return
    link.connection = connection
    for (const stale of link.bulk.splice(0)) stale.close()
  }
}
