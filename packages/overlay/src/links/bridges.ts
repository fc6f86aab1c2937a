import { equals } from 'uint8arrays/equals'
import { NONCE_BYTES } from '../records/attestation.ts'
import { statement } from '../records/statement.ts'
import { Use } from '../ring/peer.ts'
import { separation } from '../ring/point.ts'
import { NO_BYTES, fromText } from '../util/bytes.ts'
import { Emitter } from '../util/emitter.ts'
import { SECOND_MS } from '../util/time.ts'
import { decodeFrame } from '../wire/codec.ts'
import { PLAIN_PROBE, YES, isRefused, refusal } from '../wire/message.ts'
import { Middle } from './middle.ts'
import { placeOf } from './greeting.ts'
import type { Links } from './links.ts'
import type { Job } from './requests.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { Bridge, Carried, Contact, Frame } from '../wire/messages.ts'

const NEAREST_MIDDLES = 2
const MAX_MIDDLES_TRIED = 6
/** A middle may have to dial, and the other end to find out that its old link is dead. */
const REQUEST_TIMEOUT_MS = 20 * SECOND_MS
const CONFIRM_TIMEOUT_MS = 3 * SECOND_MS
/** For what is still on its way over a connection that a bridge has replaced. */
const DRAIN_MS = SECOND_MS

interface Offer {
  middle: Pick<Contact, 'id' | 'addresses'>
  /** Someone reaches the server through this middle, so it is worth the middle's dial. */
  isProven: boolean
}

/**
 * Links to neighbours that we cannot dial, or have no connection to spare for, through a server that both ends are linked to.
 * Both ends have signed for that middle, a middle's own link is direct, and it is kept while it carries one of ours.
 */
export class Bridges {
  /** A link has been bridged. `isByChoice` if either end was short of connections, and `weAsked` if it was our idea. */
  readonly built = new Emitter<[Peer, { isByChoice: boolean, weAsked: boolean }]>()
  readonly middle: Middle
  private readonly bridged = new Set<Peer>()
  private readonly wereBridged = new WeakSet<Peer>()
  private readonly opening = new Map<string, Promise<Peer | undefined>>()
  private readonly asking = new Map<string, { middle: Peer, nonce: Uint8Array }>()

  constructor (private readonly context: Context<'clock' | 'config' | 'random' | 'self' | 'signer' | 'transport'>, private readonly links: Links) {
    this.middle = new Middle(context, links)
    links.ended.on(peer => {
      this.dismantle(peer)
      for (const other of [...this.bridged].filter(({ via }) => via === peer)) links.closed(other.id)
    })
    // The silence may be the middle's.
    links.calls.overdue.on(({ via }) => {
      if (via?.responsive === true && via.awaited === 0) links.calls.start(via, PLAIN_PROBE, {}, () => {})
    })
  }

  /** How many more kept links could have a connection of their own. */
  get room (): number {
    const { links, context: { config: { maxDirectLinks } } } = this
    if (links.peers.size < maxDirectLinks / 2) return maxDirectLinks - links.peers.size
    return maxDirectLinks - [...links.peers.values()].filter(peer => peer.kept && peer.isDirect).length
  }

  /** Links to a server by whichever way works. `namer` told us of it, and so has a way. */
  async open (contact: Contact, namer?: Peer): Promise<Peer | undefined> {
    const { id } = contact
    const opening = this.opening.get(id) ?? this.tryBothWays(contact, namer).finally(() => this.opening.delete(id))
    this.opening.set(id, opening)
    return await opening
  }

  /** Opens a closed link again, by the kind of way that it had. The peer may have restarted into another network. */
  async reopen (peer: Peer): Promise<Peer | undefined> {
    if (this.wereBridged.has(peer)) await this.build(peer.contact)
    return this.links.peers.get(peer.id) === peer ? await this.links.open(peer, { needed: true, introduction: true }) : undefined
  }

  /** Looks for a middle to a server, and moves its link there. Resolves to whether it has one. */
  async build (contact: Contact, namer?: Peer): Promise<boolean> {
    const { links, context: { self } } = this
    const before = links.peers.get(contact.id)?.via
    const offers = this.offersFor(contact, namer)
    const tried = new Set([contact.id, self.id])
    for (let offer = offers.shift(); offer !== undefined && tried.size < MAX_MIDDLES_TRIED + 2; offer = offers.shift()) {
      if (tried.has(offer.middle.id) || !self.serving) continue
      tried.add(offer.middle.id)
      const middle = await links.open(offer.middle)
      // For want of connections we may have bridged the very link that we need.
      if (middle?.via !== undefined && offer.isProven) await this.straighten(middle)
      // The other end may have been quicker.
      if (links.peers.get(contact.id)?.via !== before) break
      if (middle === undefined || !canCarry(middle) || this.asking.has(contact.id)) continue
      const reply = await this.ask(middle, contact, offer.isProven)
      if (reply.type === 'refusal') offers.unshift(...reply.refusal.elsewhere.slice(0, 1).map(middle => ({ middle, isProven: true })))
      if (links.peers.get(contact.id)?.via !== before) break
    }
    return links.peers.get(contact.id)?.via !== undefined
  }

  /** Gives a bridged link a connection of its own. Resolves to whether it could. */
  async straighten (peer: Peer): Promise<boolean> {
    if (!await this.links.dial(peer) || !peer.open || peer.via === undefined) return false
    this.dismantle(peer)
    return await this.links.greet(peer)
  }

  /** Leaves a link without its bridge: it has a connection now, or has ended. */
  dismantle (peer: Peer): void {
    const { via } = peer
    if (via === undefined) return
    peer.via = undefined
    this.bridged.delete(peer)
    if (peer.open) this.wereBridged.delete(peer)
    if (peer.open && peer.kept) this.context.transport.keep(peer.id, true)
    if (![...this.bridged].some(other => other.via === via)) this.links.keeper.use(via, Use.middle, false)
    // Not before the other end has heard of the connection, or it would take the link for ended.
    const tell = (): void => { if (this.links.peers.get(peer.id)?.via !== via) this.links.calls.carry(via, { to: peer.id, from: '' }, false) }
    if (peer.open) this.context.clock.after(CONFIRM_TIMEOUT_MS, tell)
    else tell()
  }

  /** A request for a bridge: to carry one, to be its other end, or to say whether we asked for it. */
  asked (bridge: Bridge, job: Job): Message | Promise<Message> {
    if (bridge.to !== '') return this.middle.asked(bridge, job)
    if (bridge.from !== '') return this.accept(bridge, job)
    return equals(this.asking.get(job.from.id)?.nonce ?? Uint8Array.of(0), bridge.nonce) ? YES : refusal('declined', 'we did not ask for that')
  }

  /** The frame that a middle has brought us, if it is one of a bridge of ours. */
  unwrap (middle: Peer, carried: Carried, bulk: boolean): Frame | undefined {
    const { links } = this
    if (carried.to !== '') {
      this.middle.forward(middle, carried, bulk)
      return undefined
    }
    const peer = links.peers.get(carried.from)
    const isOurs = peer !== undefined && (peer.via === middle || (peer.open && this.asking.get(peer.id)?.middle === middle))
    try {
      if (isOurs && carried.frame !== undefined) return decodeFrame(carried.frame)
    } catch {
      // As on a stream, what does not decode ends the link.
    }
    if (peer?.via === middle) links.closed(peer.id)
    return undefined
  }

  private async tryBothWays (contact: Contact, namer: Peer | undefined): Promise<Peer | undefined> {
    const open = (): Promise<Peer | undefined> => this.links.open(contact, { needed: true })
    if (this.room <= 0 && this.links.peers.get(contact.id)?.open !== true) await this.build(contact, namer)
    return await open() ?? (await this.build(contact, namer) ? await open() : undefined)
  }

  /** Whoever named it, a middle that serves us already, and then its nearest neighbours. */
  private offersFor (contact: Contact, namer: Peer | undefined): Offer[] {
    const position = placeOf(this.context, contact)
    if (position === undefined) return []
    const nearest = this.links.opened()
      .filter(peer => canCarry(peer) && peer.kept && peer.id !== contact.id)
      .sort((a, b) => separation(a.position, position) - separation(b.position, position))
    const inUse = nearest.filter(({ uses }) => (uses & Use.middle) !== 0).slice(0, 2)
    const likely = [...(namer !== undefined && canCarry(namer) ? [namer] : []), ...inUse, ...nearest.slice(0, NEAREST_MIDDLES)]
    return [...(namer?.via === undefined ? [] : [{ middle: namer.via, isProven: true }]), ...likely.map(middle => ({ middle, isProven: false }))]
  }

  private async ask (middle: Peer, { id, addresses }: Contact, mayDial: boolean): Promise<Message> {
    const nonce = this.context.random.bytes(NONCE_BYTES)
    this.asking.set(id, { middle, nonce })
    try {
      const request = { ...await this.signed(id, middle, nonce, false), to: id, addresses: mayDial ? addresses : [] }
      const reply = await this.links.calls.ask(middle, { type: 'bridge', bridge: request }, { timeoutMs: REQUEST_TIMEOUT_MS })
      const isAgreed = reply.type === 'bridge' && await this.isSignedBy(id, { ...reply.bridge, nonce }, middle, true)
      if (isAgreed && middle.isDirect) this.adopt(id, middle, request.full || reply.bridge.full, true)
      return reply
    } finally {
      this.asking.delete(id)
    }
  }

  private async accept (bridge: Bridge, job: Job): Promise<Message> {
    const { links, context: { self, config } } = this
    const { from: id, nonce } = bridge
    const { from: middle } = job
    const isWelcome = (): boolean => self.serving && middle.isDirect && middle.id !== id && id !== self.id && this.bridged.size < config.limits.neighbours
    if (!isWelcome() || nonce.length !== NONCE_BYTES || !await this.isSignedBy(id, bridge, middle, false)) return refusal('declined', 'no bridge')
    // Of two that ask each other at once, the lesser id has its way.
    if (this.asking.has(id) && self.id < id) return refusal('busy', 'we are asking too')
    const linked = links.peers.get(id)
    if (linked?.open === true) {
      // A middle could be playing an old request again, to get between us.
      job.acknowledge()
      const question = { to: '', from: '', nonce, full: false, signature: NO_BYTES, addresses: [] }
      const reply = await links.calls.ask(linked, { type: 'bridge', bridge: question }, { timeoutMs: CONFIRM_TIMEOUT_MS })
      if (reply.type === 'refusal' && !isRefused(reply, 'silent', 'closed')) return refusal('declined', 'the sender did not ask for this')
    }
    const reply = await this.signed(id, middle, nonce, true)
    if (!isWelcome() || job.cancelled) return refusal('declined', 'no bridge')
    this.adopt(id, middle, bridge.full || reply.full, false)
    return { type: 'bridge', bridge: reply }
  }

  private adopt (id: string, middle: Peer, isByChoice: boolean, weAsked: boolean): void {
    const { links, context: { clock, transport } } = this
    const peer = links.peerFor(id)
    peer.heard(clock.elapsed())
    if (peer.via === middle) return
    this.dismantle(peer)
    this.middle.release(peer)
    peer.via = middle
    this.bridged.add(peer)
    this.wereBridged.add(peer)
    links.keeper.use(middle, Use.middle, true)
    for (const other of [...this.bridged].filter(({ via }) => via === peer)) links.closed(other.id)
    clock.after(DRAIN_MS, () => { if (peer.via === middle) transport.close(id) })
    this.built.emit(peer, { isByChoice, weAsked })
  }

  private async signed (to: string, middle: Peer, nonce: Uint8Array, isReply: boolean): Promise<Bridge> {
    const { signer } = this.context
    const signature = await signer.sign(this.statementOf(to, middle, nonce, isReply))
    return { to: '', from: '', nonce, full: this.room <= 0, publicKey: signer.publicKey, signature, addresses: [] }
  }

  private async isSignedBy (id: string, { nonce, publicKey, signature }: Bridge, middle: Peer, isReply: boolean): Promise<boolean> {
    const { signer, self } = this.context
    return await signer.verify(id, publicKey, this.statementOf(self.id, middle, nonce, isReply), signature)
  }

  private statementOf (to: string, middle: Peer, nonce: Uint8Array, isReply: boolean): Uint8Array {
    return statement('bridge', this.context.config.protocol, fromText(to), fromText(middle.id), nonce, Number(isReply))
  }
}

function canCarry (peer: Peer): boolean {
  return peer.isDirect && peer.responsive && peer.serving
}
