import { Refused, granted, isGranted, isLost } from '../wire/refusal.ts'
import { laneCount } from '../settings.ts'
import { isSame, zoneName } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from './peers.ts'
import type { Coding } from '../settings.ts'
import type { Ballot, Descriptor, Propose, Vote } from '../wire/messages.ts'

const MAX_ROUNDS = 5
const BACK_OFF_MS = 100

export const NO_VOTE: Vote = { successors: [] }

function compare (a: Ballot | undefined, b: Ballot | undefined): number {
  if (a === undefined || b === undefined) return Number(a !== undefined) - Number(b !== undefined)
  return a.round - b.round || Number(a.peer > b.peer) - Number(a.peer < b.peer)
}

/** A lane's vote after a proposal: the acceptor of single-decree Paxos. */
export function castVote (vote: Vote, { ballot, successors }: Propose): Vote {
  if (compare(ballot, vote.promised) < 0) return vote
  return successors.length === 0 ? { ...vote, promised: ballot } : { promised: ballot, accepted: ballot, successors }
}

/**
 * A majority decides. A coding such as 1+1 can outlive its majority, so lanes enough to read
 * also decide when all the others are lost. Only that can make rival descriptors.
 */
export function isQuorum (agreeing: number, lost: number, coding: Coding): boolean {
  return 2 * agreeing > laneCount(coding) || (agreeing >= coding.data && agreeing + lost === laneCount(coding))
}

/** Has a zone's hosts choose what follows its descriptor: the proposer of single-decree Paxos. */
export class Agreement {
  constructor (private readonly context: Context<'lifetime' | 'ports' | 'terms' | 'zones'>, private readonly peers: Peers) {}

  /** Resolves once the zone has moved on, to `wanted` or to something that was proposed before. `own` is our lane. */
  async decide (zone: Descriptor, own: { index: number, vote: Vote }, wanted: Descriptor[]): Promise<void> {
    const { ports, lifetime, zones } = this.context
    let round = own.vote.promised?.round ?? 0
    for (let attempt = 1; attempt <= MAX_ROUNDS; attempt++) {
      const ballot = { round: round + 1, peer: ports.id }
      const promises = await this.poll(zone, { ballot, successors: [] })
      if (promises.carried) {
        const earlier = promises.votes.filter(vote => compare(vote.promised, ballot) === 0).sort((a, b) => compare(b.accepted, a.accepted))[0]
        const propose = { ballot, successors: earlier.successors.length > 0 ? earlier.successors : wanted }
        // Our own lane accepts first. That stops its writes, even across a crash, before anyone else can carry the proposal.
        const { vote } = granted(await this.peers.ask(ports.id, { zone, lane: own.index, type: 'propose', propose }))
        if (compare(vote?.accepted, ballot) === 0 && (await this.poll(zone, propose)).carried) return await this.announce(zone, propose.successors)
      }
      if (!isSame(zones.find(zone.prefix.padEnd(zones.depth, '0')) ?? zone, zone)) return
      if (promises.hopeless) throw new Refused('too-few-hosts', `Too few hosts of zone ${zoneName(zone.prefix)} answer to change it`)
      round = Math.max(ballot.round, ...promises.votes.map(vote => vote.promised?.round ?? 0))
      await lifetime.sleep(BACK_OFF_MS * attempt * ports.random.fraction())
    }
    throw new Refused('busy', `The hosts of zone ${zoneName(zone.prefix)} did not agree in time`)
  }

  private async poll (zone: Descriptor, propose: Propose): Promise<{ votes: Vote[], carried: boolean, hopeless: boolean }> {
    const { charter } = this.context.terms
    const votesIn = (replies: Replies): Vote[] => replies.filter(isGranted).map(answer => answer.vote ?? NO_VOTE)
    const carries = (replies: Replies): boolean =>
      isQuorum(votesIn(replies).filter(vote => compare(vote.promised, propose.ballot) === 0).length, replies.filter(isLost).length, charter)
    const replies = await this.peers.askLanes(zone, () => ({ type: 'propose', propose }), carries)
    const lost = replies.filter(isLost).length
    return { votes: votesIn(replies), carried: carries(replies), hopeless: !isQuorum(laneCount(charter) - lost, lost, charter) }
  }

  private async announce (zone: Descriptor, successors: Descriptor[]): Promise<void> {
    for (const successor of successors) this.context.zones.learn(successor)
    const hosts = new Set([...zone.hosts, ...successors.flatMap(successor => successor.hosts)])
    await Promise.all([...hosts].map(async host => {
      const told = this.context.lifetime.attempt(this.peers.ask(host, { type: 'ping', ping: { zones: successors, tips: 0 } }))
      if (!this.peers.isSilent(host)) await told
    }))
  }
}
