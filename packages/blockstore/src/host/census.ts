import type { Peers } from '../network/peers.ts'
import type { Tally } from '../wire/messages.ts'
import type { LaneTable } from './lane-table.ts'

/** This host's share of the store's zones and of its lanes at risk. Added up over the living hosts, each counts once. */
export function tally (table: LaneTable, self: string, alive: string[], peers: Peers): Tally {
  const living = new Set(alive)
  const isAlive = (host: string): boolean => host === self || (living.size > 0 ? living.has(host) : !peers.isSilent(host))
  const lanes = table.live()
  const led = lanes.filter(lane => lane.zone.hosts.find(isAlive) === self)
  return {
    zones: led.length,
    lanesAtRisk: led.flatMap(lane => lane.zone.hosts).filter(host => !isAlive(host)).length + lanes.filter(lane => lane.missing > 0).length
  }
}
