import { InvalidParametersError } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { checkNames, checkWhole, mapKey, within } from '@shingle/overlay'
import { endsAtRelay, ipOf, isPublic, parseAddresses } from './addresses.ts'
import { onAbort } from './signals.ts'
import { StreamLink } from './topic-link.ts'
import { topicCid } from './topic-name.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { Connections } from './connections.ts'
import type { Topic, TopicChange, TopicOptions } from './interface.ts'
import type { SystemClock } from './system.ts'
import type { Connection, PeerId, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Call, Cancellation, FoundPeer, Overlay, Topic as Membership } from '@shingle/overlay'

const DEFAULT_MAX_PEERS = 16
/** One for each topic that two peers share, in each direction. */
const MAX_STREAMS = 256
/** How long a public address has to itself, before a relay is tried beside it. */
const HEAD_START_MS = 300
const NAMING_MS = 10_000
const LAST_WORDS_MS = 2000
/** libp2p closes the connections of the least valued peers first. */
const TAG = { name: 'shingle-topic', value: 60 }

type Parts = Pick<ShingleDHTComponents, 'registrar' | 'peerStore'>

/** Gives the overlay's topics their links, as streams on libp2p's connections. */
export class Topics {
  private readonly joined = new Map<string, Membership>()
  private readonly links = new Map<string, Set<StreamLink>>()
  private readonly protocol: string
  private handling: Promise<void> | undefined = undefined

  constructor (
    private readonly components: Parts,
    private readonly overlay: Overlay,
    private readonly connections: Connections,
    private readonly clock: SystemClock,
    routerProtocol: string
  ) {
    this.protocol = `${routerProtocol}/topic`
  }

  async join (name: string | Uint8Array, options: TopicOptions, run: (work: (call: Call) => Promise<void>) => Promise<void>): Promise<Topic> {
    const { maxPeers = DEFAULT_MAX_PEERS, signal } = options
    checkNames('', options, ['maxPeers', 'signal'])
    checkWhole('maxPeers', maxPeers, 1, 1024)
    signal?.throwIfAborted()
    const key = topicCid(name).multihash.bytes
    if (this.joined.has(mapKey(key))) throw new InvalidParametersError('This node is in that topic already: leave it first')

    const membership = this.overlay.topic(key, { maxPeers, connect: async (peer, cancellation) => await this.connect(key, peer, cancellation) })
    this.joined.set(mapKey(key), membership)
    membership.left.on(() => this.joined.delete(mapKey(key)))
    if (signal != null) membership.left.on(onAbort(signal, () => { void membership.leave() }))
    try {
      await (this.handling ??= this.handle())
      await run(async call => { if (!membership.left.cancelled) await membership.join(call) })
    } catch (error) {
      void membership.leave()
      throw error
    }
    return topicOver(membership)
  }

  /** A link on a relay moves to a direct connection as soon as there is one. */
  connected (connection: Connection): void {
    const links = connection.direct ? this.links.get(connection.remotePeer.toString()) : undefined
    for (const link of links ?? []) if (!link.connection.direct) link.close(true)
  }

  async stop (): Promise<void> {
    await within(this.clock, LAST_WORDS_MS, Promise.all([...this.joined.values()].map(async membership => await membership.leave())))
    if (this.handling !== undefined) await this.components.registrar.unhandle(this.protocol)
  }

  private async handle (): Promise<void> {
    const limits = { maxInboundStreams: MAX_STREAMS, maxOutboundStreams: MAX_STREAMS, runOnLimitedConnection: true }
    await this.components.registrar.handle(this.protocol, async (stream, connection) => await this.accept(stream, connection), limits)
  }

  private async accept (stream: Stream, connection: Connection): Promise<void> {
    const link = new StreamLink(stream, connection, this.clock)
    const key = await within(this.clock, NAMING_MS, link.firstFrame)
    const membership = key === undefined ? undefined : this.joined.get(mapKey(key))
    if (membership?.accept({ id: connection.remotePeer.toString(), addresses: [] }, link) !== true) return link.close(false)
    link.sayHere()
    this.keep(link)
  }

  private async connect (key: Uint8Array, { id, addresses }: FoundPeer, cancellation: Cancellation): Promise<StreamLink | undefined> {
    return await this.connections.attempt(async deadline => {
      const controller = new AbortController()
      const forget = onAbort(deadline, () => controller.abort())
      cancellation.on(() => controller.abort())
      try {
        const peerId = peerIdFromString(id)
        const dialled = this.connections.existing(peerId) ?? await this.dial(peerId, parseAddresses(addresses), controller.signal)
        const connection = this.connections.existing(peerId) ?? dialled
        const stream = await connection.newStream(this.protocol, { signal: controller.signal, runOnLimitedConnection: true, maxOutboundStreams: MAX_STREAMS })
        const link = new StreamLink(stream, connection, this.clock)
        link.name(key)
        if (await within(this.clock, NAMING_MS, link.firstFrame) !== undefined) return this.keep(link)
        link.close(false)
        return undefined
      } finally {
        forget()
      }
    })
  }

  /** A member behind NAT announces private addresses that mostly lead nowhere, so its relays do not wait for those. */
  private async dial (peerId: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<Connection> {
    const [direct, relayed] = [addresses.filter(address => !endsAtRelay(address)), addresses.filter(endsAtRelay)]
    const race = new AbortController()
    const forget = onAbort(signal, () => race.abort())
    const dialAll = async (some: Multiaddr[]): Promise<Connection> => await this.connections.dialler.dial(peerId, some, race.signal, false)
    const directly = dialAll(direct)
    const hasPublic = direct.some(address => isPublic(ipOf(address) ?? ''))
    const headStart = within(this.clock, hasPublic ? HEAD_START_MS : 0, directly.catch(() => {}))
    try {
      return await (relayed.length === 0 ? directly : Promise.any([directly, headStart.then(async first => first ?? await dialAll(relayed))]))
    } finally {
      forget()
      race.abort()
    }
  }

  private keep (link: StreamLink): StreamLink {
    const { remotePeer, direct } = link.connection
    const id = remotePeer.toString()
    const links = this.links.get(id) ?? new Set()
    if (links.size === 0) this.tag(remotePeer, true)
    this.links.set(id, links.add(link))
    void link.closed.then(() => {
      links.delete(link)
      if (links.size === 0 && this.links.delete(id)) this.tag(remotePeer, false)
    })
    if (!direct && this.connections.existing(remotePeer)?.direct === true) link.close(true)
    return link
  }

  /** With a time to live, since the peer store may outlast a crash. */
  private tag (peerId: PeerId, isLinked: boolean): void {
    this.components.peerStore.merge(peerId, { tags: { [TAG.name]: isLinked ? { value: TAG.value, ttl: 86_400_000 } : undefined } }).catch(() => {})
  }
}

function topicOver (membership: Membership): Topic {
  let news = Promise.withResolvers<void>()
  membership.changed.on(() => {
    news.resolve()
    news = Promise.withResolvers()
  })
  return {
    peers: () => membership.peers.map(({ id }) => peerIdFromString(id)),
    leave: async () => await membership.leave(),
    // Each reader compares the list with what it has told, so a slow one costs no memory.
    async * [Symbol.asyncIterator] (): AsyncGenerator<TopicChange> {
      const told = new Set<string>()
      while (!membership.left.cancelled) {
        const { promise } = news
        const present = new Set(membership.peers.map(({ id }) => id))
        for (const id of [...told]) if (!present.has(id) && told.delete(id)) yield { type: 'left', id: peerIdFromString(id) }
        for (const id of [...present].filter(id => !told.has(id))) {
          told.add(id)
          yield { type: 'joined', id: peerIdFromString(id) }
        }
        await promise
      }
    }
  }
}
