import type { Peers } from '../network/peers.ts'
import type { Inventory, Tally } from '../wire/messages.ts'
import type { LaneTable } from './lane-table.ts'
import type { Strays } from './strays.ts'

export const MAX_REPORTED_LANES = 65_536

/** What this host holds, lane by lane, for the asker to compare with what the others hold. */
export function inventory (table: LaneTable, strays: Strays, known: string): Inventory {
  const revision = `${table.epoch} ${table.revision} ${strays.unexamined}`
  if (revision === known) return { revision, hosts: [], lanes: [], cut: false, moving: 0, unsettled: 0 }
  const live = table.live()
  const others = table.all().filter(lane => !lane.isLive)
  const places = new Map<string, number>()
  const placeOf = (host: string): number => places.get(host) ?? places.set(host, places.size).size - 1
  const lanes = live.slice(0, MAX_REPORTED_LANES).map(({ zone, counts }) => ({ ...zone, hosts: zone.hosts.map(placeOf), ...counts }))
  const unsettled = strays.unexamined + others.filter(lane => !lane.redundant && lane.counts.blocks > 0).length
  return { revision, hosts: [...places.keys()], lanes, cut: lanes.length < live.length, moving: others.length, unsettled }
}

/** For an asker that reads no inventory: this host's share of the zones and of the lanes at risk. Over the living hosts, each counts once. */
export function tally (table: LaneTable, self: string, alive: string[], peers: Peers): Tally {
  const living = new Set(alive)
  const isAlive = (host: string): boolean => host === self || (living.size > 0 ? living.has(host) : !peers.isSilent(host))
  const lanes = table.live()
  const led = lanes.filter(lane => lane.zone.hosts.find(isAlive) === self)
  const isFailing = table.load().trouble !== ''
  const onDeadHosts = led.flatMap(lane => lane.zone.hosts).filter(host => !isAlive(host))
  const ownAtRisk = lanes.filter(lane => isFailing || lane.counts.gaps > 0)
  return { zones: led.length, lanesAtRisk: onDeadHosts.length + ownAtRisk.length }
}
