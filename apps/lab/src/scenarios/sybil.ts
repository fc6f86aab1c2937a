import { RING, pointOf } from '@shingle/overlay'
import { StandInSigner, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition } from '../faulty/coalition.ts'
import { asLiar } from '../faulty/liar.ts'
import { wholeNumber } from '../flags.ts'
import { mean } from '../statistics.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Workload } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Verify } from '@shingle/overlay'

const JOINS_PER_SECOND = 30
const SETTLE_MS = seconds(15)

export const sybil: Scenario<NetworkFlags & { sybils: number, lookups: number }> = {
  name: 'sybil',
  description: 'identities made to sit next to two keys, one provided before they join and one after',
  defaultNodes: 10_000,
  options: [
    new Option('--sybils <n>', 'how many sit next to each key').argParser(wholeNumber(1, 2000)).default(45),
    new Option('--lookups <n>', 'how many lookups for each key; a fifth as many with verify: always').argParser(wholeNumber(1)).default(500),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { standIns: 'signatures and codec', experiments: { noRenewal: true, noCaching: true } })
    const method = await build(simulation, flags, 'prefilled', progress)
    const { random } = simulation
    const honest = [...simulation.nodes]
    const workload = new Workload(simulation)
    const [early, late] = [workload.newKey(), workload.newKey()]
    const provider = honest.pop() ?? simulation.anyNode()
    await simulation.settle(provider.provide(early))

    // They join as any node does, each nearer to its key than the nearest honest node is on average.
    const coalition = new Coalition(random.fork())
    const points = [early, late].flatMap(key => Array<number>(flags.sybils).fill(pointOf(key)))
    await pass(simulation, seconds(points.length / JOINS_PER_SECOND) + SETTLE_MS, 'sybils joining', progress, async () => {
      for (const point of points.splice(0, JOINS_PER_SECOND)) {
        const signer = StandInSigner.before(point, RING / flags.nodes, random)
        await simulation.add({ ...asLiar(coalition), signer, contact: random.pick(honest) })
      }
    })
    await simulation.settle(provider.provide(late))
    await simulation.run(SETTLE_MS)

    const finds = (key: Uint8Array, verify: Verify): Promise<number> =>
      random.pick(honest).findProviders(key, { verify }).then(ids => Number(ids.includes(provider.id)), () => 0)
    const found = async (key: Uint8Array, verify: Verify): Promise<number> => {
      const lookups = verify === 'auto' ? flags.lookups : Math.ceil(flags.lookups / 5)
      return mean(await simulation.settle(Promise.all(Array.from({ length: lookups }, () => finds(key, verify)))))
    }
    const byDefault = { providedBefore: await found(early, 'auto'), providedAfter: await found(late, 'auto') }
    return {
      sybils: flags.sybils,
      found: mean(Object.values(byDefault)),
      ...byDefault,
      foundWithVerifyAlways: mean([await found(early, 'always'), await found(late, 'always')]),
      sybilsInCover: simulation.coverOf(pointOf(late)).filter(node => coalition.has(node.id)).length,
      ...method
    }
  }
}
