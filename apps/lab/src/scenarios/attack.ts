import { RING, pointOf, scaleOf, separation } from '@shingle/overlay'
import { RingObserver, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { positiveNumber, wholeNumber } from '../flags.ts'
import { largest, percentile } from '../statistics.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Workload, share } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Provided } from './workload.ts'
import type { SimNode } from '@shingle/sim'

const OTHER_KEYS = 200
/** Within two `q` of the target, where the damage is. */
const KEYS_NEARBY = 20

/** 0 for a node that is far from the target, or has not found its place yet. */
function segmentNear (target: number, { overlay }: SimNode): number {
  const { ring } = overlay.parts
  return overlay.joined && !ring.whole && ring.sees(target) ? ring.length : 0
}

export const attack: Scenario<NetworkFlags & { rounds: number, round: number, moves: boolean }> = {
  name: 'attack',
  description: 'each round the log2 n nodes nearest one key crash, and as many join at random',
  defaultNodes: 2000,
  options: [
    new Option('--rounds <n>', 'how many rounds').argParser(wholeNumber(1)).default(500),
    new Option('--round <seconds>', 'the length of a round').argParser(positiveNumber).default(60),
    new Option('--no-moves', 'switch moves off, to show what they do'),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { experiments: { noRenewal: true, noMoves: !flags.moves } })
    const method = await build(simulation, flags, 'prefilled', progress)
    const workload = new Workload(simulation)
    const { reach } = scaleOf(flags.nodes, undefined)
    const key = workload.newKey()
    const target = pointOf(key)
    const nearby: Provided[] = []
    workload.provide(undefined, key, nearby)
    for (let count = 0; count < KEYS_NEARBY;) {
      const other = workload.newKey()
      if (separation(pointOf(other), target) < Math.min(RING, 2 * reach) && ++count > 0) workload.provide(undefined, other, nearby)
    }
    await workload.provideMany(OTHER_KEYS)
    workload.provided.push(...nearby)
    const attacked = nearby.find(provided => provided.key === key)
    await simulation.run(seconds(40))

    const longest: number[] = []
    for (let round = 0; round < flags.rounds; round++) {
      const victims = [...simulation.nodes].sort((a, b) => separation(a.position, target) - separation(b.position, target)).slice(0, Math.ceil(Math.log2(flags.nodes)))
      for (const victim of victims) simulation.crash(victim)
      for (let i = 0; i < victims.length; i++) await simulation.add()
      let [inRound, second] = [0, 0]
      await pass(simulation, seconds(flags.round), '', () => {}, () => {
        workload.lookUp(undefined, second++ % 2 === 0 ? attacked : simulation.random.pick(nearby))
        if (second % 5 === 0) inRound = Math.max(inRound, largest(simulation.nodes.map(node => segmentNear(target, node))))
      })
      longest.push(inRound / reach)
      progress('under attack', round / flags.rounds)
    }
    await workload.finish()
    const { holders } = await new RingObserver(simulation.nodes).holdersOf({ kind: 'provider', bytes: key })
    return {
      rounds: flags.rounds,
      roundSeconds: flags.round,
      ...await workload.recordsKept(),
      holdersOfTarget: holders,
      lookups: workload.lookups.length,
      found: share(workload.lookups, 'found'),
      longestSegment: largest(longest),
      longestSegmentMedianRound: percentile(longest, 0.5),
      ...method
    }
  }
}
