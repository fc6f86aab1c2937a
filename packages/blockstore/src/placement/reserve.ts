import { laneCount } from '../settings.ts'
import type { Charter, Load } from '../wire/messages.ts'

/** So many hosts give any lane somewhere to go. On more, half a slot each is enough. */
const HOSTS_WITH_A_SLOT_SPARE = 32
const MOST_FOR_OPERATORS = 1 / 5

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0)

/** How many bytes of fragments fit on hosts of these sizes, the largest first. Each block needs `lanes` different hosts, so the largest may not fill. */
function usableBytes (sizes: number[], lanes: number): number {
  for (let larger = 0; larger < lanes; larger++) {
    const share = sum(sizes.slice(larger)) / (lanes - larger)
    if (sizes[larger] <= share) return share * lanes
  }
  return 0
}

export interface Room {
  /** Of fragments. Below 0 if the store is past its limit. */
  bytes: number
  /** Whether the limit is there to keep room for a rebuild. */
  isReserving: boolean
}

/**
 * What may still be written. With hosts to rebuild on, that is what would fit without the largest host, less up to a slot on each, as lanes move whole.
 * Hosts so small that this would halve the store are none to rebuild on. A node that is no operator stops a zone's worth sooner, so that it cannot lock them out.
 */
export function roomToWrite (loads: Load[], charter: Charter, isOperator: boolean): Room {
  const lanes = laneCount(charter)
  const used = sum(loads.map(load => load.used))
  const sizes = loads.filter(({ slots }) => slots > 0).map(({ capacity, used, room = Infinity }) => Math.min(capacity, used + room)).sort((a, b) => b - a)
  const others = sizes.slice(1)
  const isReserving = charter.parity > 0 && others.length >= lanes && 2 * usableBytes(others, lanes) >= usableBytes(sizes.slice(0, lanes), lanes)
  if (!isReserving) return { bytes: usableBytes(sizes, lanes) - used, isReserving }
  // Where every host must take a lane of every zone, none has to be moved to make way.
  const slack = (rank: number): number => others.length > lanes && rank < HOSTS_WITH_A_SLOT_SPARE ? charter.slotSize : charter.slotSize / 2
  const limit = usableBytes(others.map((size, rank) => size - Math.min(size / 2, slack(rank))).sort((a, b) => b - a), lanes)
  return { bytes: limit - (isOperator ? 0 : Math.min(lanes * charter.slotSize, MOST_FOR_OPERATORS * limit)) - used, isReserving }
}

export const RESERVE_REACHED = 'The store is full: the room that is left is kept for rebuilding a lost host. Add a host, or delete blocks'
