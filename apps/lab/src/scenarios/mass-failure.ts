import { hours, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { fraction } from '../flags.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Population } from './population.ts'
import { Workload, share } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'

/** One turn of the close watch, so that its probes are at all phases when the failure comes. */
const BEFORE_MS = seconds(40)
const AFTER_MS = seconds(90)
const WINDOW_MS = seconds(5)
const LOOKUPS_PER_SECOND = 200
const RECOVERED = 0.01

export const massFailure: Scenario<NetworkFlags & { fail: number }> = {
  name: 'mass-failure',
  description: 'half of the nodes fall silent at once, on top of churn with two-hour lifetimes',
  defaultNodes: 10_000,
  options: [new Option('--fail <fraction>', 'the share that fails').argParser(fraction).default(0.5), tablesOption('prefilled')],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { experiments: { noRenewal: true } })
    const method = await build(simulation, flags, 'prefilled', progress)
    const workload = new Workload(simulation)
    await workload.provideMany(Math.max(1000, Math.ceil(flags.nodes / 2)))
    const population = new Population(simulation, { meanLifetimeMs: hours(2), swing: 0 }, flags.nodes)
    await pass(simulation, BEFORE_MS, 'before the failure', progress, () => population.step())

    const failedAt = simulation.clock.elapsed()
    for (const node of simulation.random.sample(simulation.nodes, Math.round(flags.fail * simulation.nodes.length))) simulation.crash(node)
    population.size = simulation.nodes.length
    await pass(simulation, AFTER_MS, 'recovering', progress, async () => {
      await population.step()
      for (let i = 0; i < LOOKUPS_PER_SECOND; i++) workload.lookUp()
    })
    await workload.finish()

    const windows = Array.from({ length: AFTER_MS / WINDOW_MS }, (_, i) => workload.lookups.filter(({ startedAt }) => Math.floor((startedAt - failedAt) / WINDOW_MS) === i))
    const silent = windows.map(window => share(window, 'metSilentPeer'))
    // Churn alone keeps the share near the bar, so one window's luck decides nothing: the rest of the run must be under it too.
    const recovered = silent.findIndex((value, i) => value < RECOVERED && share(windows.slice(i).flat(), 'metSilentPeer') < RECOVERED)
    return {
      recoverySeconds: recovered < 0 ? null : recovered * WINDOW_MS / 1000,
      lookups: workload.lookups.length,
      found: share(workload.lookups, 'found'),
      foundWorstWindow: Math.min(...windows.map(window => share(window, 'found'))),
      ...await workload.recordsKept(),
      metSilentPeerEach5Seconds: silent.map(value => Number(value.toFixed(3))),
      ...method
    }
  }
}
