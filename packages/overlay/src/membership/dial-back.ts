import { Semaphore } from '../util/semaphore.ts'
import { YES, refusal } from '../wire/message.ts'
import type { Job } from '../links/requests.ts'
import type { Transport } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message } from '../wire/message.ts'
import type { DialBack } from '../wire/messages.ts'

const DIAL_BACKS_AT_ONCE = 8
const MAX_QUEUED_DIAL_BACKS = 64

/** Dials peers that want to know whether they can be reached. Always: each peer has at most one dial in hand. */
export class DialBacks {
  private readonly turns = new Semaphore(DIAL_BACKS_AT_ONCE)
  private readonly dialling = new Set<Peer>()

  constructor (private readonly transport: Pick<Transport, 'dialBack'>) {}

  async asked ({ addresses }: DialBack, job: Job): Promise<Message> {
    const { from: peer } = job
    if (this.dialling.has(peer) || this.turns.waiting >= MAX_QUEUED_DIAL_BACKS) return refusal('busy', 'too many dial-backs')
    job.acknowledge()
    this.dialling.add(peer)
    try {
      const reached = await this.turns.run(async () => !job.cancelled && await this.transport.dialBack(peer.id, addresses))
      return reached ? YES : refusal('declined', 'no address answered')
    } finally {
      this.dialling.delete(peer)
    }
  }
}
