import { Use } from '../ring/peer.ts'
import { idBytes } from '../ring/point.ts'
import { NO_BYTES, totalBytes, withinTotal } from '../util/bytes.ts'
import { SECOND_MS } from '../util/time.ts'
import { refusal } from '../wire/message.ts'
import type { Links } from './links.ts'
import type { Job } from './requests.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { Bridge, Carried } from '../wire/messages.ts'

const MAX_CARRIED = 2048
const FORWARD_TIMEOUT_MS = 8 * SECOND_MS
/** Enough for an 8,192-bit RSA key and its signature. */
const MAX_PROOF_BYTES = 4096

const isSlim = ({ nonce, signature, publicKey = NO_BYTES }: Bridge): boolean => totalBytes([nonce, signature, publicKey]) <= MAX_PROOF_BYTES

/**
 * Carries links between servers that have no connection to each other.
 * Both ends are linked to us directly, those links are kept, and each hears when the other has gone.
 */
export class Middle {
  private readonly partners = new Map<Peer, Set<Peer>>()
  private readonly dialling = new Set<Peer>()
  private pairs = 0

  constructor (private readonly context: Context<'config' | 'self'>, private readonly links: Links) {
    links.ended.on(peer => this.release(peer))
  }

  /** How many links of a peer's we carry. */
  loadOf (peer: Peer): number {
    return this.partners.get(peer)?.size ?? 0
  }

  /** Passes a request for a bridge on to its other end, and that end's reply back. */
  async asked (bridge: Bridge, job: Job): Promise<Message> {
    const { links, context: { self, config } } = this
    const { from } = job
    if (!self.serving || !from.isDirect || !from.serving || bridge.to === from.id) return refusal('declined', 'bridges are between servers')
    if (!isSlim(bridge)) return refusal('malformed', 'the request is too large')
    const known = links.peers.get(bridge.to)
    if (known?.via !== undefined) return refusal('no-route', 'reached only through a middle', [known.via.contact])
    const to = known?.open === true ? known : await this.dial(bridge, job)
    if (to?.isDirect !== true || !to.responsive || !to.serving || !from.isDirect) return refusal('no-route', 'no link to that server')
    const ends = this.partners.size + [from, to].filter(end => !this.partners.has(end)).length
    if (this.pairs >= MAX_CARRIED || ends > config.limits.neighbours) return refusal('busy', 'too many bridges')

    job.acknowledge()
    // From now on, since the first frames may overtake the reply.
    const isNew = this.pair(from, to)
    const reply = await links.calls.ask(to, { type: 'bridge', bridge: { ...bridge, to: '', from: from.id, addresses: [] } }, { timeoutMs: FORWARD_TIMEOUT_MS })
    if (reply.type === 'bridge' && isSlim(reply.bridge)) return { type: 'bridge', bridge: { ...reply.bridge, to: '', from: '', addresses: [] } }
    if (isNew) this.unpair(from, to)
    return refusal('declined', 'the server did not agree')
  }

  forward (from: Peer, { to: id, frame }: Carried, bulk: boolean): void {
    const { calls, peers } = this.links
    const to = peers.get(id)
    if (to === undefined || this.partners.get(from)?.has(to) !== true) {
      if (frame !== undefined && idBytes(id) !== undefined) calls.carry(from, { to: '', from: id }, false)
      return
    }
    if (frame === undefined) this.unpair(from, to)
    calls.carry(to, { to: '', from: from.id, frame }, bulk)
  }

  /** Ends every link that we carry for a peer. */
  release (peer: Peer): void {
    for (const partner of this.partners.get(peer) ?? []) {
      this.unpair(peer, partner)
      this.links.calls.carry(partner, { to: '', from: peer.id }, false)
    }
  }

  private async dial ({ to: id, addresses }: Bridge, job: Job): Promise<Peer | undefined> {
    if (addresses.length === 0 || idBytes(id) === undefined || this.dialling.has(job.from)) return undefined
    job.acknowledge()
    this.dialling.add(job.from)
    const contact = { id, addresses: withinTotal(addresses, this.context.config.limits.addressBytes) }
    return await this.links.open(contact).finally(() => this.dialling.delete(job.from))
  }

  private pair (a: Peer, b: Peer): boolean {
    if (this.partners.get(a)?.has(b) === true) return false
    for (const [one, other] of [[a, b], [b, a]]) this.partners.set(one, (this.partners.get(one) ?? new Set<Peer>()).add(other))
    for (const end of [a, b]) this.links.keeper.use(end, Use.carried, true)
    this.pairs++
    return true
  }

  private unpair (a: Peer, b: Peer): void {
    if (this.partners.get(a)?.has(b) !== true) return
    for (const [one, other] of [[a, b], [b, a]]) {
      const partners = this.partners.get(one)
      partners?.delete(other)
      if (partners?.size === 0 && this.partners.delete(one)) this.links.keeper.use(one, Use.carried, false)
    }
    this.pairs--
  }
}
