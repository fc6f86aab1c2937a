import type { Load } from '../wire/messages.ts'

/** Why a lane leaves its host. */
export type Motive = 'space' | 'slots' | 'drain' | 'gift'

export interface Movable {
  bytes: number
  zone: { hosts: string[] }
}

export const freeSpace = ({ capacity, used, room = Infinity }: Load): number => Math.max(0, Math.min(capacity - used, room))

export const hasFreeSlot = ({ lanes, slots }: Load): boolean => lanes < slots

/** A zone that has split is at least half full, so twice the slots that fit can fill a host (FPN, section 5.2). */
export function slotCount (capacity: number, slotSize: number, oversubscription: boolean): number {
  const whole = Math.floor(capacity / slotSize)
  return oversubscription ? Math.max(0, 2 * whole - 1) : whole
}

/**
 * The free space that a host must have to be given a lane.
 *
 * When the source is out of space, the target must end up with more than the source has now, or
 * the lane would bounce (FPN, section 3). That rule alone fills targets to the brim, and they shed
 * a lane of their own at once. So we also ask for half a slot to spare, but never for more than
 * one slot in all: a store is still full only when no host has a slot's worth of space.
 */
export function roomNeeded (laneBytes: number, motive: Motive, source: Load, slotSize: number): number {
  if (motive !== 'space') return laneBytes
  return Math.max(laneBytes + freeSpace(source) + 1, Math.min(laneBytes + Math.ceil(slotSize / 2), slotSize))
}

/** Hosts with a free slot, the roomiest first. */
export function rankTargets (hosts: Iterable<[string, Load]>): Array<[string, Load]> {
  return [...hosts].filter(([, load]) => hasFreeSlot(load)).sort(([, a], [, b]) => freeSpace(b) - freeSpace(a))
}

/** The roomiest of the ranked hosts that is not in `taken`, if it has the room. */
export function chooseTarget (ranked: Array<[string, Load]>, taken: string[], room: number): string | undefined {
  const best = ranked.find(([peer]) => !taken.includes(peer))
  return best !== undefined && freeSpace(best[1]) >= room ? best[0] : undefined
}

/** The smallest lane that some host can take, as it is the cheapest to move. */
export function chooseTransfer<Lane extends Movable> (
  lanes: Lane[], ranked: Array<[string, Load]>, roomFor: (lane: Lane) => number
): { lane: Lane, target: string } | undefined {
  for (const lane of lanes.toSorted((a, b) => a.bytes - b.bytes)) {
    const target = chooseTarget(ranked, lane.zone.hosts, roomFor(lane))
    if (target !== undefined) return { lane, target }
  }
  return undefined
}

/** The hosts with the most lanes, or failing that those with the biggest zone to split (FPN, section 5.1). */
export function bestDonors (hosts: Iterable<[string, Load]>): Array<[string, Load]> {
  const order = ([, a]: [string, Load], [, b]: [string, Load]): number => b.lanes - a.lanes || a.depth - b.depth
  const ranked = [...hosts].filter(([, load]) => load.lanes > 0).sort(order)
  return ranked.filter(host => order(host, ranked[0]) === 0)
}

export function utilization (loads: Load[]): number {
  const capacity = loads.reduce((sum, load) => sum + load.capacity, 0)
  return capacity === 0 ? 0 : loads.reduce((sum, load) => sum + load.used, 0) / capacity
}
