import { Semaphore } from '../util/semaphore.ts'
import { SECOND_MS } from '../util/time.ts'
import { isRefused, refusal } from '../wire/message.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { DialBack } from '../wire/messages.ts'

const DIAL_BACKS_AT_ONCE = 8
const MAX_QUEUED_DIAL_BACKS = 64
const DIAL_BACK_TIMEOUT_MS = 15 * SECOND_MS
/** As many as a message may list. */
const MAX_LISTENING = 16

export type DialBackResult = 'reached' | 'no-address' | 'declined' | 'no-answer'

/** Finds out whether we can be dialled, and does the same for others. At most one dial-back is under way with a peer in each direction. */
export class DialBacks {
  private readonly turns = new Semaphore(DIAL_BACKS_AT_ONCE)
  private readonly dialling = new Set<Peer>()
  private readonly asking = new Map<Peer, Promise<DialBackResult>>()

  constructor (private readonly context: Context<'self' | 'transport'>, private readonly links: Links) {}

  /** Asks a peer to dial us. The transport learns the result, since it may then announce other addresses. */
  async ask (peer: Peer | undefined): Promise<DialBackResult> {
    const { addresses, listening } = this.request()
    if (addresses.length + listening.length === 0) return 'no-address'
    if (peer === undefined) return 'no-answer'
    const result = this.asking.get(peer) ?? this.askOverEachFamily(peer).finally(() => this.asking.delete(peer))
    this.asking.set(peer, result)
    return await result
  }

  async asked ({ addresses, listening }: DialBack, job: Job): Promise<Message> {
    const { from: peer } = job
    if (this.dialling.has(peer) || this.turns.waiting >= MAX_QUEUED_DIAL_BACKS) return refusal('busy', 'too many dial-backs')
    job.acknowledge()
    this.dialling.add(peer)
    try {
      const reached = await this.turns.run(async () => job.cancelled ? undefined : await this.context.transport.dialBack(peer.id, addresses, listening))
      return reached === undefined ? refusal('declined', 'no address answered') : { type: 'dialBack', dialBack: { addresses: [reached], listening: [] } }
    } finally {
      this.dialling.delete(peer)
    }
  }

  private request (): DialBack {
    const { self, transport } = this.context
    return { addresses: self.addresses(), listening: transport.own?.listening().slice(0, MAX_LISTENING) ?? [] }
  }

  /** A peer dials only hosts that we have called it from, and a host behind NAT for IPv4 may be open for IPv6. */
  private async askOverEachFamily (peer: Peer): Promise<DialBackResult> {
    const result = await this.askOnce(peer)
    return result === 'declined' && await this.context.transport.own?.callFromOtherFamily(peer.id, peer.addresses) === true ? await this.askOnce(peer) : result
  }

  private async askOnce (peer: Peer): Promise<DialBackResult> {
    const { own } = this.context.transport
    const reply = await this.links.calls.ask(peer, { type: 'dialBack', dialBack: this.request() }, { timeoutMs: DIAL_BACK_TIMEOUT_MS })
    if (isRefused(reply, 'declined')) {
      own?.notReached(peer.id)
      return 'declined'
    }
    if (reply.type === 'refusal') return 'no-answer'
    const address = reply.type === 'dialBack' ? reply.dialBack.addresses.at(0) : undefined
    return address === undefined || own?.reached(peer.id, address) !== false ? 'reached' : 'declined'
  }
}
