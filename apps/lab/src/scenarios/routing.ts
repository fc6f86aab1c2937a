import { RingObserver } from '@shingle/sim'
import { Option } from 'commander'
import { fraction, wholeNumber } from '../flags.ts'
import { largest, mean, percentile } from '../statistics.ts'
import { geometryOptions, overlayOptions } from './geometry-flags.ts'
import { LARGEST_JOINED, build, newSimulation, tablesOption } from './network.ts'
import { Workload, pathFigures } from './workload.ts'
import type { GeometryFlags } from './geometry-flags.ts'
import type { NetworkFlags } from './network.ts'
import type { Progress, Scenario } from './scenario.ts'
import type { Host, Simulation } from '@shingle/sim'

const KEYS = 1000
/** Enough that the busiest node's count is mostly its share, and not luck. */
const LOAD_HOPS_PER_NODE = 20
const MAX_LOAD_LOOKUPS = 100_000
const LOOKUPS_AT_ONCE = 5000

type Flags = NetworkFlags & GeometryFlags & { fail?: number, lookups?: number }

/** The queries that the busiest node receives, over the mean, when random nodes look up random keys. */
async function busiestLoadRatio (simulation: Simulation, workload: Workload, hops: number, progress: Progress): Promise<number> {
  const { nodes } = simulation
  const received = new Map<Host, number>()
  const { onQuery } = workload.traffic
  workload.traffic.onQuery = (_from, to) => received.set(to, (received.get(to) ?? 0) + 1)
  const count = Math.min(MAX_LOAD_LOOKUPS, Math.ceil(nodes.length * LOAD_HOPS_PER_NODE / Math.max(1, hops)))
  for (let done = 1; done <= count; done++) {
    workload.track(simulation.anyNode().findProviders(workload.newKey(), { verify: 'never' }).catch(() => {}))
    if (done % LOOKUPS_AT_ONCE !== 0) continue
    await simulation.run(100)
    progress('measuring load', done / count)
  }
  await workload.finish()
  workload.traffic.onQuery = onQuery
  return received.size === 0 ? 1 : largest(received.values()) / mean(nodes.map(node => received.get(node.host) ?? 0))
}

export const routing: Scenario<Flags> = {
  name: 'routing',
  description: 'hops, links, latency and load in a settled network, or just after some of it fails',
  defaultNodes: 1000,
  options: [
    ...geometryOptions(),
    new Option('--fail <fraction>', 'silence this share of the nodes, and start every lookup at that instant').argParser(fraction),
    new Option('--lookups <n>', 'how many lookups to measure (default: 5000)').argParser(wholeNumber(1)),
    tablesOption(`joined up to ${LARGEST_JOINED} nodes`)
  ],

  async run (flags, progress) {
    const { nodes, fail = 0, lookups = 5000 } = flags
    const simulation = newSimulation(flags, { options: overlayOptions(flags), experiments: { noCaching: true } })
    const method = await build(simulation, flags, nodes > LARGEST_JOINED ? 'prefilled' : 'joined', progress)
    const { random, network } = simulation
    const workload = new Workload(simulation)
    const measure = async (): Promise<ReturnType<typeof pathFigures>> => {
      progress('looking up', 0)
      workload.lookups = []
      for (let i = 0; i < lookups; i++) workload.lookUp()
      await workload.finish()
      return pathFigures(workload.lookups)
    }

    await workload.provideMany(Math.min(KEYS, 4 * nodes))
    const intact = await measure()
    const load = await busiestLoadRatio(simulation, workload, intact.hopsMean, progress)
    const links = simulation.nodes.map(node => node.status().links)
    const pairs = Array.from({ length: 10_000 }, () => 2 * network.delayMs(simulation.anyNode().host, simulation.anyNode().host))
    const settled = {
      links: mean(links),
      linksMax: largest(links),
      digits: percentile(simulation.nodes.map(node => node.overlay.parts.table.geometry.hops), 0.5),
      medianRttMs: percentile(pairs, 0.5),
      busiestLoadRatio: load,
      coverViolations: new RingObserver(simulation.nodes).coverViolations().length,
      ...await workload.recordsKept()
    }
    if (fail === 0) return { ...intact, ...settled, ...method }

    for (const node of random.sample(simulation.nodes, Math.min(nodes - 1, Math.round(fail * nodes)))) simulation.crash(node)
    return { fail, ...await measure(), ...settled, beforeFailure: intact, ...method }
  }
}
