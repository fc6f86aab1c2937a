import { Peer, Use } from '../ring/peer.ts'
import { positionOf } from '../ring/point.ts'
import { scaleOf } from '../ring/scale.ts'
import { withinTotal } from '../util/bytes.ts'
import { Emitter } from '../util/emitter.ts'
import { Semaphore } from '../util/semaphore.ts'
import { within } from '../util/time.ts'
import { TWO_MESSAGES, YES, isTwoMessages, refusal } from '../wire/bodies.ts'
import { Calls } from './calls.ts'
import { asReceived } from './fitting.ts'
import { helloFrom, readHello } from './greeting.ts'
import { Keeper } from './keeper.ts'
import { Requests } from './requests.ts'
import type { LinkPolicy } from './keeper.ts'
import type { Handlers } from './requests.ts'
import type { Context } from '../context.ts'
import type { TransportListener } from '../ports.ts'
import type { Body, Contact, Frame, Hello } from '../wire/messages.ts'

const DIALS_AT_ONCE = 16
const MAX_QUEUED_DIALS = 512
/** A dial that hangs gives up its place in the queue, so that dead peers do not hold up live ones. */
const DIAL_TURN_MS = 1500
const HELLO_TIMEOUT_MS = 5000

export interface OpenOptions {
  /** A lookup or a user is waiting: it has a queue of its own. */
  urgent?: boolean
  /** We mean to keep the link, so the greeting can say so. */
  needed?: boolean
  introduction?: boolean
}

export interface GreetingPolicy {
  /** The transport has connected, and we are about to introduce ourselves. */
  introducing(): void
  /** Servers that a peer who greets us should hear of. */
  contactsFor(peer: Peer, introduction: boolean): Contact[]
}

/** Opens links, greets over them, and hands each frame to whoever waits for it. */
export class Links implements TransportListener {
  readonly peers = new Map<string, Peer>()
  readonly calls: Calls
  readonly keeper: Keeper
  /** A peer's position, mode or estimate is new to us. */
  readonly described = new Emitter<[Peer]>()
  readonly relaid = new Emitter<[Peer]>()
  /** A greeting was exchanged, begun by either side. */
  readonly greeted = new Emitter<[Peer, Hello]>()
  /** The link of a peer that we use has closed under us. */
  readonly broken = new Emitter<[Peer]>()
  readonly dropped = new Emitter<[Peer]>()
  lastMismatch: string | undefined = undefined
  private readonly requests: Requests
  private readonly dials = new Semaphore(DIALS_AT_ONCE)
  private readonly urgentDials = new Semaphore(DIALS_AT_ONCE)

  constructor (private readonly context: Context, handlers: Handlers, private readonly policy: GreetingPolicy & LinkPolicy) {
    this.calls = new Calls(context)
    this.requests = new Requests(context, this.calls, handlers)
    this.keeper = new Keeper(context, this.calls, policy, peer => this.drop(peer))
  }

  /** The peer, once its link is open and greeted; undefined if that fails. */
  async open (contact: Pick<Contact, 'id' | 'addresses'>, options: OpenOptions = {}): Promise<Peer | undefined> {
    if (this.context.stopped || contact.id === this.context.self.id) return undefined
    const peer = this.peerFor(contact.id)
    if (peer.open) return peer
    if (contact.addresses.length > 0) peer.addresses = contact.addresses
    peer.opening ??= this.connect(peer, options).finally(() => {
      peer.opening = undefined
      this.keeper.review(peer)
    })
    return await peer.opening ? peer : undefined
  }

  /** Greets over an open link again, as our position or addresses have changed. */
  async greet (peer: Peer, introduction: boolean = false): Promise<boolean> {
    const { self } = this.context
    const { serving, index } = self
    const reply = await this.calls.ask(peer, { hello: helloFrom(this.context, introduction, []) }, { timeoutMs: HELLO_TIMEOUT_MS })
    if (reply.hello === undefined || !peer.open) return false
    // A change is announced only over open links, and this one was not open yet.
    if (self.index !== index) return await this.greet(peer)
    if (self.serving !== serving) this.calls.send(peer, undefined)
    return true
  }

  /** Closes the link and forgets the peer. */
  drop (peer: Peer): void {
    if (this.peers.get(peer.id) !== peer) return
    this.peers.delete(peer.id)
    this.context.transport.close(peer.id)
    this.shut(peer)
    this.dropped.emit(peer)
    this.keeper.forget(peer)
  }

  received (from: string, frame: Frame): void {
    if (this.context.stopped) return
    // A late reply must not bring a dropped peer back.
    const peer = frame.reply === 0 ? this.peerFor(from) : this.peers.get(from)
    if (peer === undefined) return
    peer.heardAt = this.context.clock.elapsed()
    peer.suspect = false
    const sent = frame.body ?? YES
    const body = isTwoMessages(sent) ? TWO_MESSAGES : asReceived(sent, peer.terms.sizes, this.context.config.limits)
    const { hello } = body
    // Until it has our reply, the peer would refuse us as a stranger.
    if (hello !== undefined) return this.calls.replyFirst(peer, () => this.receivedHello(peer, frame, body, hello))
    if (!peer.open) {
      if (frame.request !== 0) this.requests.reply(peer, frame, refusal('stranger', 'greet first'))
      else if (frame.reply !== 0) this.calls.received(peer, frame.reply, body)
      return
    }
    if (this.readHeader(peer, frame)) this.described.emit(peer)
    this.keeper.heard(peer, frame.needed)
    if (frame.reply === 0) this.requests.received(peer, frame, body)
    else if (body.refusal?.code === 'stranger') this.closed(from)
    else this.calls.received(peer, frame.reply, body)
  }

  closed (id: string): void {
    const peer = this.peers.get(id)
    if (peer === undefined) return
    if (peer.uses === 0 && peer.opening === undefined) return this.drop(peer)
    const wasOpen = peer.open
    this.shut(peer)
    if (wasOpen) this.broken.emit(peer)
  }

  private peerFor (id: string): Peer {
    let peer = this.peers.get(id)
    if (peer === undefined) {
      peer = new Peer(id, this.context.self.scale, this.context.config.terms)
      peer.heardAt = this.context.clock.elapsed()
      this.peers.set(id, peer)
      this.keeper.review(peer)
    }
    return peer
  }

  private shut (peer: Peer): void {
    peer.open = false
    this.keeper.heard(peer, false)
    this.calls.abandon(peer)
    this.requests.abandon(peer)
  }

  private async connect (peer: Peer, options: OpenOptions): Promise<boolean> {
    const { clock, transport } = this.context
    const queue = options.urgent === true ? this.urgentDials : this.dials
    if (queue.waiting >= MAX_QUEUED_DIALS) return false
    // The transport ends a dial that takes too long.
    const connected = await new Promise<boolean>((resolve, reject) => {
      queue.run(async () => {
        if (peer.open || this.peers.get(peer.id) !== peer) return resolve(false)
        await within(clock, DIAL_TURN_MS, transport.connect(peer.id, peer.addresses).then(resolve))
      }).catch(reject)
    })
    if (peer.open) return true
    if (!connected || this.peers.get(peer.id) !== peer) return false

    if (options.introduction === true) this.policy.introducing()
    if (options.needed === true) this.keeper.use(peer, Use.greeting, true)
    const greeted = await this.greet(peer, options.introduction)
    this.keeper.use(peer, Use.greeting, false)
    return greeted
  }

  private receivedHello (peer: Peer, frame: Frame, body: Body, hello: Hello): void {
    const { config, observer, transport } = this.context
    if (frame.reply === 0 && !this.requests.admit(peer, frame, body)) return
    const { terms, objection } = readHello(config, peer.id, hello)
    if (terms !== undefined) {
      const wasOpen = peer.open
      peer.open = true
      peer.introduced ||= hello.introduction
      peer.terms = terms
      peer.addresses = withinTotal(hello.addresses, config.limits.addressBytes)
      peer.subnet = transport.subnetOf(peer.id)
      peer.index = hello.index
      peer.position = positionOf(peer.id, hello.index) ?? 0
      if (!wasOpen && peer.kept) transport.keep(peer.id, true)
      this.readHeader(peer, frame)
      this.described.emit(peer)
      this.keeper.heard(peer, frame.needed)
    } else if (objection !== this.lastMismatch) {
      this.lastMismatch = objection
      observer.warn(`cannot link to a peer: ${objection}`)
    }
    if (frame.reply !== 0) {
      this.calls.received(peer, frame.reply, body)
    } else if (frame.request !== 0) {
      // Even a peer that we refuse gets our settings, so that it can name the difference too.
      const contacts = objection === undefined ? this.policy.contactsFor(peer, hello.introduction) : []
      this.requests.reply(peer, frame, { hello: helloFrom(this.context, hello.introduction, contacts) })
    }
    if (objection === undefined) this.greeted.emit(peer, hello)
  }

  /** Returns whether the peer's mode or estimate changed. */
  private readHeader (peer: Peer, { size, density, layout }: Frame): boolean {
    peer.density = density
    if (peer.layout !== layout) {
      peer.layout = layout
      this.relaid.emit(peer)
    }
    if (size === 0 ? !peer.serving : peer.serving && size === peer.scale.size) return false
    peer.serving = size !== 0
    if (size !== 0 && size !== peer.scale.size) peer.scale = scaleOf(size, this.context.config.replication)
    return true
  }
}
