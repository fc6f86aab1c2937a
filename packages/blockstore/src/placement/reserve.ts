import { laneCount } from '../settings.ts'
import { sum } from '../util/sum.ts'
import { freeSpace } from './slots.ts'
import type { Charter, Load } from '../wire/messages.ts'

/** Not every gap is on a host that may take the lane. */
const GAP_MARGIN = 1.5
const MOST_FOR_OPERATORS = 1 / 5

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
  /** As much of it as is there however the lanes come to lie. */
  sure: number
}

/** The free space that lanes could move into, less what it takes to rebuild any one host. Lanes move whole, so a small gap is of no use. */
function spareForLanes (hosts: Load[], slotSize: number): number {
  const gapOf = (host: Load): number => freeSpace(host) >= slotSize ? freeSpace(host) - slotSize / 2 : 0
  return sum(hosts.map(gapOf)) - Math.max(...hosts.map(host => GAP_MARGIN * host.used + gapOf(host)))
}

/**
 * What may still be written. With hosts to rebuild on, that is what would fit without any one host. Hosts so small that this
 * would halve the store are none to rebuild on. A node that is no operator stops a zone's worth sooner, so that it cannot lock them out.
 */
export function roomToWrite (loads: Load[], charter: Charter, isOperator: boolean): Room {
  const { slotSize } = charter
  const lanes = laneCount(charter)
  const used = sum(loads.map(load => load.used))
  const hosts = loads.filter(({ slots }) => slots > 0)
  const sizes = hosts.map(({ capacity, used, room = Infinity }) => Math.min(capacity, used + room)).sort((a, b) => b - a)
  const others = sizes.slice(1)
  const isReserving = charter.parity > 0 && others.length >= lanes && 2 * usableBytes(others, lanes) >= usableBytes(sizes.slice(0, lanes), lanes)
  const free = usableBytes(sizes, lanes) - used
  if (!isReserving) return { bytes: free, sure: free, isReserving }

  // Where every other host must take a lane of every zone, no lane has to find a gap. Half a slot keeps the zones from outnumbering the slots.
  const isExact = others.length === lanes
  const limit = usableBytes(others.map(size => size - Math.min(size / 2, isExact ? slotSize / 2 : slotSize)), lanes)
  const withheld = isOperator ? 0 : Math.min(lanes * slotSize, MOST_FOR_OPERATORS * limit)
  const sure = limit - used - withheld
  // Many hosts pack far better than a slot spare on each, which shows in their gaps.
  const seen = isExact ? -Infinity : Math.min(usableBytes(others, lanes) - used, spareForLanes(hosts, slotSize)) - withheld
  return { bytes: Math.max(sure, seen), sure, isReserving }
}

export const RESERVE_REACHED = 'The store is full: the room that is left is kept for rebuilding a lost host. Add a host, or delete blocks'
