import { TRANSFER_SET_SIZE } from '../placement/transfer-set.ts'
import { inParallel, shared } from '../util/concurrency.ts'
import type { Context } from '../context.ts'
import type { Descriptor, Load } from '../wire/messages.ts'
import type { Peers } from './peers.ts'

export const HOSTS_HINT = 'hosts'

/** While the transfer set has room, this many peers are asked for all the hosts they know. The rest name only the roomiest. */
const FULL_ROLLS = 3
export const FEW_TIPS = 4
const PINGS_AT_ONCE = 32

/** Finds hosts, and keeps the transfer set fresh. */
export class Scout {
  constructor (private readonly context: Context<'ports' | 'settings'>, private readonly peers: Peers) {}

  /** Asks the whole transfer set how much room it has, and who has more. */
  readonly survey = shared(async () => await this.visit([...this.peers.transferSet.loads.keys()]))

  /** A survey that also looks in the overlay. */
  readonly discover = shared(async () => {
    const { loads } = this.peers.transferSet
    const hinted = await this.context.ports.directory.find(HOSTS_HINT)
    await this.visit([...new Set([...loads.keys(), ...hinted.slice(0, TRANSFER_SET_SIZE)])])
  })

  /** The other hosts, as far as we know them. */
  hosts (): Array<[string, Load]> {
    const { settings, ports } = this.context
    return [...settings.everyHost?.() ?? this.peers.transferSet.loads].filter(([peer]) => peer !== ports.id)
  }

  /** Pings the peers, and then the best of the hosts that they name. Only a host's own word gets it into the set. */
  async visit (peers: string[], zones: Descriptor[] = []): Promise<void> {
    const { transferSet } = this.peers
    const isOther = (peer: string): boolean => peer !== this.context.ports.id && this.peers.allows(peer)
    let rolls = transferSet.isFull ? 0 : FULL_ROLLS
    const named = new Map<string, number>()
    await inParallel(peers.filter(isOther), PINGS_AT_ONCE, async peer => {
      const answer = await this.peers.ask(peer, { type: 'ping', ping: { zones, tips: rolls-- > 0 ? TRANSFER_SET_SIZE : FEW_TIPS } })
      for (const tip of answer.tips) named.set(tip.peer, tip.free)
    })
    const strangers = [...named].filter(([peer]) => isOther(peer) && !transferSet.loads.has(peer) && !peers.includes(peer))
      .sort(([, a], [, b]) => b - a).slice(0, Math.max(2 * FEW_TIPS, TRANSFER_SET_SIZE - transferSet.loads.size))
    await inParallel(strangers, PINGS_AT_ONCE, async ([peer]) => await this.peers.ask(peer, { type: 'ping', ping: { zones: [], tips: 0 } }))
  }
}
