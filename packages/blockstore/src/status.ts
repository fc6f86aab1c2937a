import { isGranted } from './network/refusal.ts'
import { codingAdvice, guaranteedBytes } from './placement/guarantee.ts'
import { utilization } from './placement/slots.ts'
import { laneCount, maxBlockSize } from './settings.ts'
import type { Context } from './context.ts'
import type { Peers } from './network/peers.ts'
import type { Coding } from './settings.ts'
import type { Load, Tally } from './wire/messages.ts'

export interface HostStatus {
  capacity: number
  used: number
  lanes: number
  slots: number
  draining: boolean
  /** Counted since the node started. */
  fragments: { copied: number, rebuilt: number, damaged: number }
}

export interface BlockstoreStatus {
  /** False until the first block is put. The coding and slot size are then fixed. */
  founded: boolean
  coding: Coding
  slotSize: number
  maxBlockSize: number
  /** The hosts that answered, this one included. The figures below are theirs. */
  hosts: number
  /** Whether the store may have more hosts than the hundred that a node keeps track of. */
  sampled: boolean
  zones: number
  capacity: number
  /** In fragments, so parity counts. */
  used: number
  /** From 0 to 1. */
  utilization: number
  /** Lanes whose host does not answer, or that have fragments to rebuild. */
  lanesAtRisk: number
  /** The bytes of blocks that are sure to fit, with room left to rebuild lost hosts. */
  guaranteedFree: number
  /** What needs an operator's attention. */
  problem?: string
  /** This node's own part, if it hosts. */
  host?: HostStatus
}

/** Asks every known host for its share of the figures. */
export async function surveyStore (context: Context, peers: Peers, ownLoad: () => Load | undefined): Promise<BlockstoreStatus> {
  const { ports, terms, settings } = context
  const { transferSet } = peers
  const living = (): string[] => [...transferSet.loads.keys(), ...ownLoad() === undefined ? [] : [ports.id]]
  const count = async (alive: string[]): Promise<Array<Tally | undefined>> => await Promise.all(alive.map(async host => {
    const answer = await peers.ask(host, { census: { alive: transferSet.mayBePartial ? [] : alive } })
    return isGranted(answer) ? answer.tally : undefined
  }))
  let tallies = await count(living())
  // The others must count again, now that we know who is missing.
  if (tallies.includes(undefined)) tallies = await count(living())

  const loads = [...transferSet.loads.values(), ownLoad()].filter(load => load !== undefined)
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0)
  const { charter } = terms
  return {
    founded: terms.founded !== undefined,
    coding: { data: charter.data, parity: charter.parity },
    slotSize: charter.slotSize,
    maxBlockSize: maxBlockSize(charter),
    hosts: loads.length,
    sampled: transferSet.mayBePartial,
    zones: sum(tallies.map(tally => tally?.zones ?? 0)),
    capacity: sum(loads.map(load => load.capacity)),
    used: sum(loads.map(load => load.used)),
    utilization: utilization(loads),
    lanesAtRisk: sum(tallies.map(tally => tally?.lanesAtRisk ?? 0)),
    guaranteedFree: guaranteedBytes(loads, charter, settings),
    problem: problemWith(context, loads.length, peers.mismatch)
  }
}

function problemWith ({ terms: { charter, founded }, settings: { capacity } }: Context, hosts: number, mismatch: string | undefined): string | undefined {
  if (capacity > 0 && capacity < charter.slotSize) return `This node's offer of ${capacity} bytes is less than one of the store's slots of ${charter.slotSize}, so it hosts nothing`
  if (mismatch !== undefined || hosts >= laneCount(charter)) return mismatch
  if (founded === undefined) return codingAdvice(hosts, charter)
  return `Only ${hosts} of the ${laneCount(charter)} hosts that a write needs can be reached`
}
