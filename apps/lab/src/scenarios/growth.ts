import { RingObserver, minutes, seconds } from '@shingle/sim'
import { geometryOptions, overlayOptions } from './geometry-flags.ts'
import { methodOf, newSimulation, pass } from './network.ts'
import { Workload, pathFigures } from './workload.ts'
import type { GeometryFlags } from './geometry-flags.ts'
import type { Scenario } from './scenario.ts'

const FIRST_NODES = 10
const DOUBLING_MS = minutes(2)
const HALVING_MS = minutes(5)
const LOOKUPS_PER_SECOND = 10

export const growth: Scenario<GeometryFlags> = {
  name: 'growth',
  description: 'from 10 nodes to --nodes by joins, then down to a tenth by leaves, with lookups and writes throughout',
  defaultNodes: 1000,
  options: geometryOptions(),

  async run (flags, progress) {
    const simulation = newSimulation(flags, { options: overlayOptions(flags), experiments: { noRenewal: true, noCaching: true } })
    const workload = new Workload(simulation)
    await simulation.grow(Math.min(FIRST_NODES, flags.nodes))
    await simulation.run(seconds(10))
    await workload.provideMany(50)

    let nextAt = simulation.clock.elapsed()
    const work = (): void => {
      for (; nextAt <= simulation.clock.elapsed(); nextAt += seconds(1)) {
        for (let i = 0; i < LOOKUPS_PER_SECOND; i++) workload.lookUp()
        workload.provide()
      }
    }
    await simulation.grow(flags.nodes, {
      doublingMs: DOUBLING_MS,
      meanwhile: () => {
        work()
        progress('growing', simulation.nodes.length / flags.nodes)
      }
    })
    await pass(simulation, minutes(1), 'at full size', progress, work)

    const last = Math.max(2, Math.round(flags.nodes / 10))
    const staying = simulation.random.sample(simulation.nodes, Infinity)
    const shrinkMs = HALVING_MS * Math.log2(flags.nodes / last)
    let elapsedMs = 0
    await pass(simulation, shrinkMs + seconds(2), 'shrinking', progress, () => {
      work()
      const target = Math.max(last, flags.nodes * 2 ** (-elapsedMs / HALVING_MS))
      elapsedMs += seconds(1)
      for (const node of staying.splice(Math.round(target))) workload.track(simulation.leave(node))
    })
    await pass(simulation, minutes(2), 'settling', progress, work)
    await workload.finish()
    await simulation.run(seconds(5))

    return {
      ...pathFigures(workload.lookups),
      ...await workload.recordsKept(),
      failedWrites: workload.failedWrites,
      coverViolations: new RingObserver(simulation.nodes).coverViolations().length,
      ...methodOf(simulation, 'joined', flags)
    }
  }
}
