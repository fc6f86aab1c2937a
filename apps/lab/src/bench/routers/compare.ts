import { runChild } from '../child.ts'
import { ROWS } from './plan.ts'
import { startRelays } from './relay.ts'
import type { Floors, Plan, RouterName, Row, RowName, Rows } from './plan.ts'
import type { Latency } from '@shingle/sim'

export interface CompareOptions extends Omit<Plan, 'router' | 'relayPorts'> {
  routers: readonly RouterName[]
  /** Puts a delaying relay in front of each node. */
  latency?: Latency
}

/** How many times better Shingle did. Below 1, the other won. */
export type Ratios = Partial<Record<keyof Row, number>>

export interface Comparison extends Partial<Record<RouterName, Rows>> {
  mode: 'loopback' | 'relay'
  nodes: number
  seed: number
  /** Always on plain loopback. */
  floors: Floors
  /** To kad-dht. */
  ratios: Partial<Record<RowName, Ratios>>
  ratiosToHyperdht: Partial<Record<RowName, Ratios>>
}

const COSTS = ['medianMs', 'p95Ms', 'cpuMs', 'bytes', 'bytesPerNodeSecond', 'cpuMsPerNodeSecond'] as const

export function ratiosOf (other: Row, shingle: Row): Ratios {
  const pairs = [...COSTS.map(name => [name, other[name], shingle[name]] as const), ['keysPerSecond', shingle.keysPerSecond, other.keysPerSecond] as const]
  return Object.fromEntries(pairs.flatMap(([name, above, below]) => above === undefined || below === undefined || below === 0 ? [] : [[name, above / below]]))
}

/** Runs the same work on each router, one after the other. The relays run here, so their CPU time is billed to neither. */
export async function compare ({ routers, latency, ...work }: CompareOptions): Promise<Comparison> {
  const results: Partial<Record<RouterName, Rows>> = {}
  for (const router of routers) {
    const relays = latency === undefined ? undefined : await startRelays(work.nodes, latency, work.seed)
    results[router] = await runChild<Plan, Rows>(new URL('worker', import.meta.url), { ...work, router, relayPorts: relays?.ports }).finally(() => relays?.close())
  }
  const floors = await runChild<Pick<Plan, 'samples'>, Floors>(new URL('floor', import.meta.url), { samples: work.samples })
  const ratiosTo = (router: RouterName): Comparison['ratios'] => Object.fromEntries(ROWS.flatMap(name => {
    const [other, shingle] = [results[router]?.[name], results.shingle?.[name]]
    return other === undefined || shingle === undefined ? [] : [[name, ratiosOf(other, shingle)]]
  }))
  const mode = latency === undefined ? 'loopback' : 'relay'
  return { mode, nodes: work.nodes, seed: work.seed, floors, ...results, ratios: ratiosTo('kad'), ratiosToHyperdht: ratiosTo('hyperdht') }
}
