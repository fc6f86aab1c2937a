import { Peer, Use } from '../ring/peer.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { clamp } from '../util/lists.ts'
import { Mismatches } from '../util/mismatches.ts'
import { Semaphore } from '../util/semaphore.ts'
import { MINUTE_MS, within } from '../util/time.ts'
import { AddressBook } from './address-book.ts'
import { Calls } from './calls.ts'
import { helloFrom } from './greeting.ts'
import { Keeper } from './keeper.ts'
import type { Context } from '../context.ts'
import type { Contact, Hello } from '../wire/messages.ts'

const DIALS_AT_ONCE = 16
const MAX_QUEUED_DIALS = 512
/** A dial that hangs gives up its place in the queue, so that dead peers do not hold up live ones. */
const DIAL_TURN_MS = 1500
const SLOW_DIAL_MS = { least: 1500, most: 6000 }
const HELLO_TIMEOUT_MS = 5000
/** How long a failed dial counts in the status. Neighbours are tried again sooner than this. */
const UNREACHABLE_MS = 10 * MINUTE_MS

export interface OpenOptions {
  /** A lookup or a user is waiting: it has a queue of its own. */
  urgent?: boolean
  /** We mean to keep the link, so the greeting can say so. */
  needed?: boolean
  introduction?: boolean
}

/**
 * Opens links, and closes them. There is one `Peer` for each id, it is open only between a greeting and the
 * link's end, and every call and job on a link ends with it.
 */
export class Links {
  readonly peers = new Map<string, Peer>()
  readonly calls: Calls
  readonly keeper: Keeper
  readonly addressBook: AddressBook
  /** A peer's position, mode or estimate is new to us. */
  readonly described = new Emitter<[Peer]>()
  readonly relaid = new Emitter<[Peer]>()
  /** A greeting was exchanged, begun by either side. */
  readonly greeted = new Emitter<[Peer, Hello]>()
  /** The link of a peer that we use has closed under us. */
  readonly broken = new Emitter<[Peer]>()
  /** A link has closed, or been given up before it opened. */
  readonly ended = new Emitter<[Peer]>()
  readonly dropped = new Emitter<[Peer]>()
  /** The transport has connected to a peer from outside the overlay, and we are about to greet it. */
  readonly introducing = new Emitter()
  readonly mismatches: Mismatches
  private readonly failedAt = new BoundedMap<string, number>(256)
  private readonly dials = new Semaphore(DIALS_AT_ONCE)
  private readonly urgentDials = new Semaphore(DIALS_AT_ONCE)
  private usualDialMs = 0

  constructor (private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'self' | 'transport'>) {
    this.addressBook = new AddressBook(context.clock)
    this.calls = new Calls(context)
    this.mismatches = new Mismatches(context.clock)
    this.keeper = new Keeper(context, this.calls, peer => this.drop(peer))
    this.greeted.on(peer => this.failedAt.delete(peer.id))
  }

  /** How many peers we reach only through a middle, or lately dialled in vain. */
  get unreachable (): number {
    const since = this.context.clock.elapsed() - UNREACHABLE_MS
    return this.opened().filter(peer => peer.via !== undefined).length + [...this.failedAt.values()].filter(at => at > since).length
  }

  /** How long a dial may take before another server is tried too. Where all dials are slow, more of them would only be slower. */
  get slowDialMs (): number {
    return clamp(3 * this.usualDialMs, SLOW_DIAL_MS.least, SLOW_DIAL_MS.most)
  }

  /** Whether a link to it is open, or could be by a transport that we have. */
  canReach (contact: Pick<Contact, 'id' | 'addresses'>): boolean {
    return this.peers.get(contact.id)?.open === true || this.context.transport.canDial?.(this.addressBook.addressesOf(contact)) !== false
  }

  /** The peer, once its link is open and greeted; undefined if that fails. */
  async open (contact: Pick<Contact, 'id' | 'addresses'>, options: OpenOptions = {}): Promise<Peer | undefined> {
    if (this.context.lifetime.ended || contact.id === this.context.self.id) return undefined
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
  async greet (peer: Peer, introduction: boolean = false, contacts: Contact[] = []): Promise<boolean> {
    const { self } = this.context
    const { serving, index } = self
    const hello = helloFrom(this.context, introduction, { contacts, others: [] })
    const reply = await this.calls.ask(peer, { type: 'hello', hello }, { timeoutMs: HELLO_TIMEOUT_MS })
    if (reply.type !== 'hello' || !peer.open) return false
    // A change is announced only over open links, and this one was not open yet.
    if (self.index !== index) return await this.greet(peer)
    if (self.serving !== serving) this.calls.sendHeader(peer)
    return true
  }

  greetAll (): void {
    for (const peer of this.opened()) this.context.lifetime.background(this.greet(peer))
  }

  /** The peers whose links are open now. */
  opened (): Peer[] {
    return [...this.peers.values()].filter(peer => peer.open)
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

  closed (id: string): void {
    const peer = this.peers.get(id)
    if (peer === undefined) return
    if (peer.uses === 0 && peer.opening === undefined) return this.drop(peer)
    const wasOpen = peer.open
    this.shut(peer)
    if (wasOpen) this.broken.emit(peer)
  }

  /** Gets the peer a connection of its own, in its turn. The transport ends a dial that takes too long. */
  dial (peer: Peer, urgent: boolean = false): Promise<boolean> {
    const { clock, transport } = this.context
    const queue = urgent ? this.urgentDials : this.dials
    return new Promise((resolve, reject) => {
      if (queue.waiting >= MAX_QUEUED_DIALS) return resolve(false)
      queue.run(async () => {
        if (peer.isDirect || this.peers.get(peer.id) !== peer) return resolve(false)
        await within(clock, DIAL_TURN_MS, transport.connect(peer.id, this.addressBook.addressesOf(peer)).then(resolve))
      }).catch(reject)
    })
  }

  /** Makes one if need be. */
  peerFor (id: string): Peer {
    let peer = this.peers.get(id)
    if (peer === undefined) {
      peer = new Peer(id, this.context.self.scale, this.context.config.limits)
      peer.heard(this.context.clock.elapsed())
      this.peers.set(id, peer)
      this.keeper.review(peer)
    }
    return peer
  }

  private shut (peer: Peer): void {
    peer.open = false
    this.keeper.heard(peer, false)
    this.calls.abandon(peer)
    for (const job of peer.jobs?.values() ?? []) job.cancel()
    this.ended.emit(peer)
  }

  private async connect (peer: Peer, options: OpenOptions): Promise<boolean> {
    const startedAt = this.context.clock.elapsed()
    const connected = peer.via !== undefined || await this.dial(peer, options.urgent)
    if (peer.open) return true
    if (!connected) this.failedAt.set(peer.id, this.context.clock.elapsed())
    if ((!connected && peer.via === undefined) || this.peers.get(peer.id) !== peer) return false

    if (options.introduction === true) this.introducing.emit()
    if (options.needed === true) this.keeper.use(peer, Use.greeting, true)
    const greeted = await this.greet(peer, options.introduction)
    this.keeper.use(peer, Use.greeting, false)
    if (greeted) this.usualDialMs += (this.context.clock.elapsed() - startedAt - this.usualDialMs) / 4
    return greeted
  }
}
