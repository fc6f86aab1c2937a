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
import { Gateway } from './gateway.ts'
import { placeOf } from './greeting.ts'
import type { Links } from './links.ts'
import type { Job } from './requests.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { Bridge, Carried, Contact, Frame } from '../wire/messages.ts'

const NEAREST_GATEWAYS = 2
const MAX_GATEWAYS_TRIED = 6
/** A gateway may have to dial, and the other end to find out that its old link is dead. */
const REQUEST_TIMEOUT_MS = 20 * SECOND_MS
const CONFIRM_TIMEOUT_MS = 3 * SECOND_MS
/** For what is still on its way over a connection that a bridge has replaced. */
const DRAIN_MS = SECOND_MS

interface Offer {
  gateway: Pick<Contact, 'id' | 'addresses'>
  /** Someone reaches the server through this gateway, so it is worth the gateway's dial. */
  isProven: boolean
}

/**
 * Links to neighbours that we cannot dial, or have no connection to spare for, through a server that both ends are linked to.
 * Always: both ends have signed for that gateway, a gateway's own link is direct, and it is kept while it carries one of ours.
 */
export class Bridges {
  /** A link has been bridged. `isByChoice` if either end was short of connections, and `weAsked` if it was our idea. */
  readonly built = new Emitter<[Peer, { isByChoice: boolean, weAsked: boolean }]>()
  readonly gateway: Gateway
  private readonly bridged = new Set<Peer>()
  private readonly wereBridged = new WeakSet<Peer>()
  private readonly opening = new Map<string, Promise<Peer | undefined>>()
  private readonly asking = new Map<string, { gateway: Peer, nonce: Uint8Array }>()

  constructor (private readonly context: Context, private readonly links: Links) {
    this.gateway = new Gateway(context, links)
    links.ended.on(peer => {
      this.dismantle(peer)
      for (const other of [...this.bridged].filter(({ via }) => via === peer)) links.closed(other.id)
    })
    // The silence may be the gateway's.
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

  /** Looks for a gateway to a server, and moves its link there. Resolves to whether it has one. */
  async build (contact: Contact, namer?: Peer): Promise<boolean> {
    const { links, context: { self } } = this
    const before = links.peers.get(contact.id)?.via
    const offers = this.offersFor(contact, namer)
    const tried = new Set([contact.id, self.id])
    for (let offer = offers.shift(); offer !== undefined && tried.size < MAX_GATEWAYS_TRIED + 2; offer = offers.shift()) {
      if (tried.has(offer.gateway.id) || !self.serving) continue
      tried.add(offer.gateway.id)
      const gateway = await links.open(offer.gateway)
      // For want of connections we may have bridged the very link that we need.
      if (gateway?.via !== undefined && offer.isProven) await this.straighten(gateway)
      // The other end may have been quicker.
      if (links.peers.get(contact.id)?.via !== before) break
      if (gateway === undefined || !canCarry(gateway) || this.asking.has(contact.id)) continue
      const reply = await this.ask(gateway, contact, offer.isProven)
      if (reply.type === 'refusal') offers.unshift(...reply.refusal.elsewhere.slice(0, 1).map(gateway => ({ gateway, isProven: true })))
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
    if (![...this.bridged].some(other => other.via === via)) this.links.keeper.use(via, Use.gateway, false)
    // Not before the other end has heard of the connection, or it would take the link for ended.
    const tell = (): void => { if (this.links.peers.get(peer.id)?.via !== via) this.links.calls.carry(via, { to: peer.id, from: '' }, false) }
    if (peer.open) this.context.clock.after(CONFIRM_TIMEOUT_MS, tell)
    else tell()
  }

  /** A request for a bridge: to carry one, to be its other end, or to say whether we asked for it. */
  asked (bridge: Bridge, job: Job): Message | Promise<Message> {
    if (bridge.to !== '') return this.gateway.asked(bridge, job)
    if (bridge.from !== '') return this.accept(bridge, job)
    return equals(this.asking.get(job.from.id)?.nonce ?? Uint8Array.of(0), bridge.nonce) ? YES : refusal('declined', 'we did not ask for that')
  }

  /** The frame that a gateway has brought us, if it is one of a bridge of ours. */
  unwrap (gateway: Peer, carried: Carried, bulk: boolean): Frame | undefined {
    const { links } = this
    if (carried.to !== '') {
      this.gateway.forward(gateway, carried, bulk)
      return undefined
    }
    const peer = links.peers.get(carried.from)
    const isOurs = peer !== undefined && (peer.via === gateway || (peer.open && this.asking.get(peer.id)?.gateway === gateway))
    try {
      if (isOurs && carried.frame !== undefined) return decodeFrame(carried.frame)
    } catch {
      // As on a stream, what does not decode ends the link.
    }
    if (peer?.via === gateway) links.closed(peer.id)
    return undefined
  }

  private async tryBothWays (contact: Contact, namer: Peer | undefined): Promise<Peer | undefined> {
    const open = (): Promise<Peer | undefined> => this.links.open(contact, { needed: true })
    if (this.room <= 0 && this.links.peers.get(contact.id)?.open !== true) await this.build(contact, namer)
    return await open() ?? (await this.build(contact, namer) ? await open() : undefined)
  }

  /** Whoever named it, a gateway that serves us already, and then its nearest neighbours. */
  private offersFor (contact: Contact, namer: Peer | undefined): Offer[] {
    const position = placeOf(this.context, contact)
    if (position === undefined) return []
    const nearest = this.links.opened()
      .filter(peer => canCarry(peer) && peer.kept && peer.id !== contact.id)
      .sort((a, b) => separation(a.position, position) - separation(b.position, position))
    const inUse = nearest.filter(({ uses }) => (uses & Use.gateway) !== 0).slice(0, 2)
    const likely = [...(namer !== undefined && canCarry(namer) ? [namer] : []), ...inUse, ...nearest.slice(0, NEAREST_GATEWAYS)]
    return [...(namer?.via === undefined ? [] : [{ gateway: namer.via, isProven: true }]), ...likely.map(gateway => ({ gateway, isProven: false }))]
  }

  private async ask (gateway: Peer, { id, addresses }: Contact, mayDial: boolean): Promise<Message> {
    const nonce = this.context.random.bytes(NONCE_BYTES)
    this.asking.set(id, { gateway, nonce })
    try {
      const request = { ...await this.signed(id, gateway, nonce, false), to: id, addresses: mayDial ? addresses : [] }
      const reply = await this.links.calls.ask(gateway, { type: 'bridge', bridge: request }, { timeoutMs: REQUEST_TIMEOUT_MS })
      const isAgreed = reply.type === 'bridge' && await this.isSignedBy(id, { ...reply.bridge, nonce }, gateway, true)
      if (isAgreed && gateway.isDirect) this.adopt(id, gateway, request.full || reply.bridge.full, true)
      return reply
    } finally {
      this.asking.delete(id)
    }
  }

  private async accept (bridge: Bridge, job: Job): Promise<Message> {
    const { links, context: { self, config } } = this
    const { from: id, nonce } = bridge
    const { from: gateway } = job
    const isWelcome = (): boolean => self.serving && gateway.isDirect && gateway.id !== id && id !== self.id && this.bridged.size < config.limits.neighbours
    if (!isWelcome() || nonce.length !== NONCE_BYTES || !await this.isSignedBy(id, bridge, gateway, false)) return refusal('declined', 'no bridge')
    // Of two that ask each other at once, the lesser id has its way.
    if (this.asking.has(id) && self.id < id) return refusal('busy', 'we are asking too')
    const linked = links.peers.get(id)
    if (linked?.open === true) {
      // A gateway could be playing an old request again, to get between us.
      job.acknowledge()
      const question = { to: '', from: '', nonce, full: false, signature: NO_BYTES, addresses: [] }
      const reply = await links.calls.ask(linked, { type: 'bridge', bridge: question }, { timeoutMs: CONFIRM_TIMEOUT_MS })
      if (reply.type === 'refusal' && !isRefused(reply, 'silent', 'closed')) return refusal('declined', 'the sender did not ask for this')
    }
    const reply = await this.signed(id, gateway, nonce, true)
    if (!isWelcome() || job.cancelled) return refusal('declined', 'no bridge')
    this.adopt(id, gateway, bridge.full || reply.full, false)
    return { type: 'bridge', bridge: reply }
  }

  private adopt (id: string, gateway: Peer, isByChoice: boolean, weAsked: boolean): void {
    const { links, context: { clock, transport } } = this
    const peer = links.peerFor(id)
    peer.heard(clock.elapsed())
    if (peer.via === gateway) return
    this.dismantle(peer)
    this.gateway.release(peer)
    peer.via = gateway
    this.bridged.add(peer)
    this.wereBridged.add(peer)
    links.keeper.use(gateway, Use.gateway, true)
    for (const other of [...this.bridged].filter(({ via }) => via === peer)) links.closed(other.id)
    clock.after(DRAIN_MS, () => { if (peer.via === gateway) transport.close(id) })
    this.built.emit(peer, { isByChoice, weAsked })
  }

  private async signed (to: string, gateway: Peer, nonce: Uint8Array, isReply: boolean): Promise<Bridge> {
    const { signer } = this.context
    const signature = await signer.sign(this.statementOf(to, gateway, nonce, isReply))
    return { to: '', from: '', nonce, full: this.room <= 0, publicKey: signer.publicKey, signature, addresses: [] }
  }

  private async isSignedBy (id: string, { nonce, publicKey, signature }: Bridge, gateway: Peer, isReply: boolean): Promise<boolean> {
    const { signer, self } = this.context
    return await signer.verify(id, publicKey, this.statementOf(self.id, gateway, nonce, isReply), signature)
  }

  private statementOf (to: string, gateway: Peer, nonce: Uint8Array, isReply: boolean): Uint8Array {
    return statement('bridge', this.context.config.protocol, fromText(to), fromText(gateway.id), nonce, Number(isReply))
  }
}

function canCarry (peer: Peer): boolean {
  return peer.isDirect && peer.responsive && peer.serving && peer.can('bridges')
}
