import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Option } from 'commander'
import { lineChart } from '../charts/line-chart.ts'
import { callersPath } from '../flags.ts'
import { build, newSimulation } from './network.ts'
import { Workload, pathFigures } from './workload.ts'
import type { CommonFlags, Progress, Scenario } from './scenario.ts'
import type { OverlayOptions } from '@shingle/overlay'

const FAILURES = [0, 0.1, 0.3, 0.5]
const KEYS = 300
const LOOKUPS = 2000

/** FPN's figures for 20,000 nodes, from the text beside its figure 3. */
const PAPER = { mean: [[0, 2.84], [50, 3.55]], p99: [[0, 3], [50, 10]] } satisfies Record<string, Array<[number, number]>>

async function hops (flags: CommonFlags, options: OverlayOptions, fail: number, progress: Progress): Promise<{ hopsMean: number, hopsP99: number }> {
  const simulation = newSimulation(flags, { options, standIns: 'signatures and codec', experiments: { noCaching: true } })
  await build(simulation, flags, 'prefilled', (stage, fraction) => progress(`${flags.nodes} nodes: ${stage}`, fraction))
  const workload = new Workload(simulation)
  await workload.provideMany(KEYS)
  for (const node of simulation.random.sample(simulation.nodes, Math.round(fail * flags.nodes))) simulation.crash(node)
  for (let i = 0; i < LOOKUPS; i++) workload.lookUp()
  await workload.finish()
  return pathFigures(workload.lookups)
}

export const charts: Scenario<{ out: string }> = {
  name: 'charts',
  description: 'draws hops against size, up to --nodes, and against failures at that size',
  defaultNodes: 3000,
  options: [new Option('--out <folder>', 'where to write the SVG files').default('.')],

  async run (flags, progress) {
    const sizes = [30, 100, 300, 1000, 3000, 10_000].filter(size => size < flags.nodes).concat(flags.nodes)
    const bySize = { jump: [] as Array<[number, number]>, halving: [] as Array<[number, number]> }
    for (const nodes of sizes) {
      for (const geometry of ['jump', 'halving'] as const) bySize[geometry].push([nodes, (await hops({ ...flags, nodes }, { geometry }, 0, progress)).hopsMean])
    }
    const byFailure = { mean: [] as Array<[number, number]>, p99: [] as Array<[number, number]> }
    for (const fail of FAILURES) {
      const { hopsMean, hopsP99 } = await hops(flags, { dimensions: 3 }, fail, progress)
      byFailure.mean.push([100 * fail, hopsMean])
      byFailure.p99.push([100 * fail, hopsP99])
    }

    const files = {
      'hops-by-size.svg': lineChart({
        title: 'Hops against size (simulated, tables pre-filled)',
        xLabel: 'nodes',
        yLabel: 'mean hops',
        logX: true,
        series: [
          { name: 'jump tables', points: bySize.jump },
          { name: 'distance halving, base 2', points: bySize.halving },
          { name: 'log2 n', points: sizes.map(size => [size, Math.log2(size)]), dashed: true }
        ]
      }),
      'hops-by-failures.svg': lineChart({
        title: `Hops against failures (simulated, ${flags.nodes.toLocaleString('en')} nodes, three digits, pre-filled)`,
        xLabel: 'nodes silent, in percent',
        yLabel: 'hops',
        series: [
          { name: 'Shingle, mean', points: byFailure.mean },
          { name: 'Shingle, p99', points: byFailure.p99 },
          { name: 'FPN at 20,000, mean', points: PAPER.mean, dashed: true },
          { name: 'FPN at 20,000, p99', points: PAPER.p99, dashed: true }
        ]
      })
    }
    mkdirSync(callersPath(flags.out), { recursive: true })
    for (const [name, svg] of Object.entries(files)) writeFileSync(callersPath(join(flags.out, name)), svg)
    return { files: Object.keys(files).map(name => join(flags.out, name)), tables: 'prefilled', standIns: 'signatures and codec' }
  }
}
