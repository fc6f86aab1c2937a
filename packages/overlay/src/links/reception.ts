import { positionOf } from '../ring/point.ts'
import { scaleOf } from '../ring/scale.ts'
import { withinTotal } from '../util/bytes.ts'
import { isRefused, messageIn, refusal } from '../wire/message.ts'
import { CLIENT_SIZE } from './calls.ts'
import { asReceived } from './fitting.ts'
import { helloFrom, readHello } from './greeting.ts'
import { Requests } from './requests.ts'
import type { Bridges } from './bridges.ts'
import type { Referrals } from './greeting.ts'
import type { Links } from './links.ts'
import type { Handlers } from './requests.ts'
import type { Sizes } from '../config.ts'
import type { Context } from '../context.ts'
import type { TransportListener } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { Contact, Frame, Hello } from '../wire/messages.ts'

/** A full server says so until it is down to this share of its limit, so that the word seldom changes. */
const ROOM_AGAIN = 0.9

/** What it takes to receive a peer, of our place in the network. */
export interface LinkPolicy {
  /** Servers that a peer who greets us should hear of. */
  referralsFor(peer: Peer, introduction: boolean): Referrals
  /** How many servers may keep us in their tables. */
  inboundLimit(isGreeting: boolean): number
  /** Whether a peer's link is one that no cap applies to. */
  isExempt(peer: Peer): boolean
  /** Servers that could take our place for a peer that we turn away. */
  alternatives(): Contact[]
}

/** Where every frame arrives. A peer is served nothing before it has greeted us, and what it says of itself is taken in before its message. */
export class Reception implements TransportListener {
  private readonly requests: Requests
  private seatsTold = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'self' | 'transport'>,
    private readonly links: Links,
    private readonly bridges: Bridges,
    handlers: Handlers,
    private readonly policy: LinkPolicy
  ) {
    this.requests = new Requests(context, links.calls, handlers)
  }

  received (from: string, frame: Frame): void {
    this.take(from, frame, false)
  }

  /** A bridged link outlives the connection that it once had. */
  closed (id: string): void {
    if (this.links.peers.get(id)?.via === undefined) this.links.closed(id)
  }

  rerouted (id: string): void {
    const peer = this.links.peers.get(id)
    if (peer?.isDirect === true) this.context.lifetime.background(this.links.greet(peer))
  }

  /** Takes in a peer's word on whether it needs the link, and turns it away if there is no room for one more. */
  seat (peer: Peer, needed: boolean, isGreeting: boolean = false): void {
    const { keeper } = this.links
    if (needed && !peer.needsUs && !this.hasRoomFor(peer, isGreeting)) keeper.turnAway(peer, () => this.policy.alternatives())
    else keeper.heard(peer, needed)
    if (keeper.seats.inboundLinks !== this.seatsTold) this.tellOfRoom(keeper.seats.inboundLinks)
  }

  /** Our neighbours name us to those who fill their tables, and can save them a dial that we would turn away. */
  private tellOfRoom (seats: number): void {
    const { links, policy, context: { self } } = this
    this.seatsTold = seats
    const full = seats >= policy.inboundLimit(true) * (self.full === true ? ROOM_AGAIN : 1) || undefined
    if (full === self.full) return
    self.full = full
    for (const peer of links.opened()) if (peer.isNeighbour) links.calls.sendHeader(peer)
  }

  private take (from: string, frame: Frame, isCarried: boolean): void {
    const { links, context: { lifetime, clock, config } } = this
    if (lifetime.ended) return
    const isReply = frame.reply !== 0
    // A late reply must not bring a dropped peer back.
    const peer = isReply ? links.peers.get(from) : links.peerFor(from)
    if (peer === undefined) return
    peer.heard(clock.elapsed())
    const message = asReceived(messageIn(frame.body), peer.sizes, config.limits)
    if (message.type === 'hello') {
      if (!isCarried && !isReply) this.bridges.dismantle(peer)
      // Until it has our reply, the peer would refuse us as a stranger.
      return links.calls.replyFirst(peer, () => this.greetedBy(peer, frame, message.hello))
    }
    if (!peer.open) {
      if (frame.request !== 0) links.calls.reply(peer, frame, refusal('stranger', 'greet first'))
      else if (isReply) links.calls.received(peer, frame.reply, message)
      return
    }
    if (this.readHeader(peer, frame)) links.described.emit(peer)
    this.seat(peer, frame.needed)
    if (message.type === 'carried' && !isCarried && !isReply) this.carried(peer, frame, message)
    else if (!isReply) this.requests.received(peer, frame, message)
    else if (isRefused(message, 'stranger') && links.calls.wasSentSinceGreeting(peer, frame.reply)) links.closed(from)
    else links.calls.received(peer, frame.reply, message)
  }

  private carried (peer: Peer, frame: Frame, message: Message & { type: 'carried' }): void {
    const inner = this.requests.admit(peer, frame, message) ? this.bridges.unwrap(peer, message.carried, frame.bulk) : undefined
    if (inner !== undefined) this.take(message.carried.from, inner, true)
  }

  private hasRoomFor (peer: Peer, isGreeting: boolean): boolean {
    const { seats } = this.links.keeper
    if (peer.uses !== 0 || this.policy.isExempt(peer)) return true
    return peer.serving ? seats.inboundLinks < this.policy.inboundLimit(isGreeting) : seats.clients < this.context.config.limits.clients
  }

  private greetedBy (peer: Peer, frame: Frame, hello: Hello): void {
    const { links, context } = this
    const message: Message = { type: 'hello', hello }
    if (frame.reply === 0 && !this.requests.admit(peer, frame, message)) return
    const { sizes, objection } = readHello(context.config, peer.id, hello)
    if (links.mismatches.met(peer.id, objection)) context.observer.warn(`cannot link to a peer: ${objection}`)
    if (sizes !== undefined) this.open(peer, frame, hello, sizes)
    if (frame.reply !== 0) {
      links.calls.received(peer, frame.reply, message)
    } else if (frame.request !== 0) {
      // Even a peer that we refuse gets our settings, so that it can name the difference too.
      const referrals = objection === undefined ? this.policy.referralsFor(peer, hello.introduction) : undefined
      links.calls.reply(peer, frame, { type: 'hello', hello: helloFrom(context, hello.introduction, referrals) })
    }
    if (objection === undefined) links.greeted.emit(peer, hello)
  }

  private open (peer: Peer, frame: Frame, hello: Hello, sizes: Sizes): void {
    const { config, transport, clock } = this.context
    const wasOpen = peer.open
    peer.open = true
    peer.greetedAt = clock.elapsed()
    peer.introduced ||= hello.introduction
    peer.sizes = sizes
    peer.addresses = withinTotal(hello.addresses, config.limits.addressBytes)
    peer.subnet = transport.subnetOf((peer.via ?? peer).id)
    peer.epoch = hello.clock - clock.elapsed()
    peer.index = hello.index
    peer.position = positionOf(peer.id, hello.index) ?? 0
    if (!wasOpen && peer.kept) transport.keep(peer.id, true)
    this.readHeader(peer, frame)
    this.links.described.emit(peer)
    this.seat(peer, frame.needed, !wasOpen)
  }

  /** Returns whether the peer's mode or estimate changed. */
  private readHeader (peer: Peer, { size, density, layout, full }: Frame): boolean {
    peer.density = density
    peer.full = full === true || undefined
    if (peer.layout !== layout) {
      peer.layout = layout
      this.links.relaid.emit(peer)
    }
    const serving = size !== CLIENT_SIZE
    const isResized = serving && size !== peer.scale.size
    const isChanged = isResized || serving !== peer.serving
    peer.serving = serving
    if (isResized) peer.scale = scaleOf(size, this.context.config.replication)
    return isChanged
  }
}
