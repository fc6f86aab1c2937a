import type { ShingleNode } from '../node.ts'
import { Counter, Gauge, Registry } from 'prom-client'
import type { StorageStatus } from '../api-types.ts'
import { recentStatus } from '../storage/recent-status.ts'

const PREFIX = 'shingle_blockstore_'
/** Well within a scraper's patience. */
const WAIT_MS = 4000
const STATES: Array<StorageStatus['state']> = ['safe', 'at-risk', 'unreadable', 'unknown']

const GAUGES: Record<string, [help: string, read: (status: StorageStatus) => number | undefined]> = {
  reading_age_seconds: ['How long ago the hosts were asked', status => status.ageMs / 1000],
  can_lose_hosts: ['How many more hosts may be lost', status => status.canLose],
  unreadable_blocks: ['Blocks with too few fragments on the hosts that answer', status => status.unreadableBlocks],
  unreachable_zones: ['Zones of which no lane can be reached', status => status.unreachableZones],
  damaged_files: ['Listed files that were found to lack a block', status => status.damagedFiles],
  unfinished_pins: ['Pins that are not whole yet', status => status.unfinishedPins],
  writable: ['1 while the store can take writes', status => Number(status.writable)],
  lanes_at_risk: ['Lanes that have not shown that they are whole', status => status.lanesAtRisk],
  hosts: ['Hosts that answer', status => status.hosts],
  capacity_bytes: ['What they offer', status => status.capacity],
  used_bytes: ['What their fragments take', status => status.used],
  host_used_bytes: ["What this host's fragments take", ({ host }) => host?.used],
  host_lanes: ["This host's lanes", ({ host }) => host?.lanes],
  host_strays: ['Fragments on this host that no entry names', ({ host }) => host?.strays],
  host_disk_failing: ["1 while this host's disk takes no writes", ({ host }) => host && Number(host.trouble !== undefined)]
}

/** Made anew for each scrape, so that no series outlives its reading. */
export async function storeMetrics (services: ShingleNode['services']): Promise<string> {
  if (services.blocks === undefined) return ''
  const status = await recentStatus(services, WAIT_MS).catch(() => undefined)
  const registry = new Registry()
  const metric = (name: string, help: string, ...labelNames: string[]): { name: string, help: string, labelNames: string[], registers: Registry[] } =>
    ({ name: PREFIX + name, help, labelNames, registers: [registry] })

  const states = new Gauge(metric('state', '1 for the state that the block store is in', 'state'))
  for (const state of STATES) states.set({ state }, Number(state === (status?.state ?? 'unknown')))
  if (status === undefined) return await registry.metrics()

  for (const [name, [help, read]] of Object.entries(GAUGES)) {
    const value = read(status)
    if (value !== undefined) new Gauge(metric(name, help)).set(value)
  }
  const concerns = new Gauge(metric('concern', '1 for each host that keeps the block store from being safe', 'host', 'cause'))
  for (const concern of status.concerns) concerns.set({ ...concern }, 1)
  const fragments = new Counter(metric('host_fragments_total', 'Fragments that this host has copied, rebuilt or found damaged', 'event'))
  for (const [event, count] of Object.entries(status.host?.fragments ?? {})) fragments.inc({ event }, count)
  return await registry.metrics()
}
