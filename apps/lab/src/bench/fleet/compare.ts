import { setTimeout as sleep } from 'node:timers/promises'
import { Simulation, uniformLatency } from '@shingle/sim'
import { note } from '../child.ts'
import { startProcess } from './process-site.ts'
import { Scenario } from './scenario.ts'
import { SimulatedSite, signersFor, sleepIn } from './simulated-site.ts'
import type { FleetPlan, FleetReport } from './scenario.ts'
import type { Setup } from './site.ts'

/** A process may usually open 20,000 files at most. */
const NODES_FOR_FOUR_PROCESSES = 500
const LOOPBACK_MS = 2
/** For a simulation with no real run to keep pace with. */
const USUAL_JOIN_MS = 750

interface Flags extends FleetPlan {
  processes?: number
  dimensions?: 1 | 2 | 3
  geometry: 'jump' | 'halving'
  only?: 'real' | 'simulated'
}

async function runReal (setup: Setup, plan: FleetPlan, processes: number): Promise<{ report: FleetReport, startsMs: number[] }> {
  const sites = Array.from({ length: processes }, () => startProcess(setup))
  try {
    const scenario = new Scenario(sites, plan, { now: () => performance.now(), sleep, note })
    return { report: await scenario.run(), startsMs: scenario.startsMs }
  } finally {
    await Promise.all(sites.map(site => site.kill()))
  }
}

async function runSimulated ({ seed, options }: Setup, plan: FleetPlan, processes: number): Promise<FleetReport> {
  note('simulating the same')
  const simulation = new Simulation({ seed, options: { ...options, clientMode: false }, latency: uniformLatency(LOOPBACK_MS), standIns: 'signatures and codec' })
  const signers = await signersFor(seed, plan.nodes)
  const sites = Array.from({ length: processes }, (_, i) => new SimulatedSite(simulation, signers, i === 0))
  const scenario = new Scenario(sites, plan, { now: () => simulation.clock.elapsed(), sleep: delayMs => sleepIn(simulation, Math.ceil(delayMs)), note: () => {} })
  const run = { isOver: false }
  const running = scenario.run().finally(() => { run.isOver = true })
  running.catch(() => {})
  while (!run.isOver) await simulation.run(1000, () => run.isOver)
  return await running
}

/** Runs a fleet of real nodes, and then the simulator with the same ids, contacts, pace and calls. */
export async function compareFleets ({ processes: given, dimensions, geometry, only, ...flags }: Flags): Promise<object> {
  const { nodes, lookups, joinsAtOnce, restSeconds, seed } = flags
  const processes = given ?? 4 * Math.ceil(nodes / NODES_FOR_FOUR_PROCESSES)
  if (processes % 4 !== 0) throw new Error(`a quarter of ${processes} processes cannot be killed. Give a multiple of four`)
  const [setup, plan] = [{ seed, options: { dimensions, geometry } }, { nodes, lookups, joinsAtOnce, restSeconds, seed }]

  const { report: real, startsMs = Array.from({ length: nodes }, (_, i) => i * USUAL_JOIN_MS) } = only === 'simulated' ? {} : await runReal(setup, plan, processes)
  const simulated = only === 'real' ? undefined : await runSimulated(setup, { ...plan, startsMs }, processes)
  const ratio = (figure: (report: FleetReport) => number): number | undefined =>
    real === undefined || simulated === undefined ? undefined : figure(simulated) / figure(real)
  const simulatedToReal = {
    hops: ratio(({ before }) => before.lookups.meanHops),
    links: ratio(({ grown }) => grown.meanLinks),
    dials: ratio(({ growth }) => growth.dials)
  }
  return { nodes, processes, ...real && { real }, ...simulated && { simulated }, ...only === undefined && { simulatedToReal } }
}
