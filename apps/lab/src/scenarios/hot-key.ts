import { seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition } from '../faulty/coalition.ts'
import { asLiar, isLiar } from '../faulty/liar.ts'
import { fraction } from '../flags.ts'
import { largest } from '../statistics.ts'
import { build, newSimulation, tablesOption } from './network.ts'
import { Workload } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Host } from '@shingle/sim'

const SECONDS = 18
const CHANGE_AT_SECOND = 7
const SLICES = 20

export const hotKey: Scenario<NetworkFlags & { cache: boolean, liars: number, first: boolean }> = {
  name: 'hot-key',
  description: 'every node asks for one key each second, and its provider changes midway',
  defaultNodes: 10_000,
  options: [
    new Option('--no-cache', 'switch caching off, to show what it does'),
    new Option('--first', 'stop at the first provider, in place of reading to the end').default(false),
    new Option('--liars <fraction>', 'the share that lies').argParser(fraction).default(0),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { experiments: { noCaching: !flags.cache } })
    const coalition = new Coalition(simulation.random.fork())
    const method = await build(simulation, flags, 'prefilled', progress, i => isLiar(i, flags.liars) ? asLiar(coalition) : {})
    const { clock } = simulation
    const nodes = simulation.nodes.filter(({ id }) => !coalition.has(id))
    const workload = new Workload(simulation)
    const key = workload.newKey()
    const [first, second] = simulation.random.sample(nodes, 2)
    await simulation.settle(first.provide(key))
    await simulation.run(seconds(1))

    const received = new Map<Host, number>()
    workload.traffic.onQuery = (_from, to) => received.set(to, (received.get(to) ?? 0) + 1)
    let [requests, found, changedAt, lastStaleAt] = [0, 0, Infinity, 0]
    for (let slice = 0; slice < SECONDS * SLICES; slice++) {
      if (slice === CHANGE_AT_SECOND * SLICES) workload.track(second.provide(key).then(() => first.withdraw(key)).then(() => { changedAt = clock.elapsed() }))
      for (let i = slice % SLICES; i < nodes.length; i += SLICES) {
        requests++
        workload.track(nodes[i].findProviders(key, {}, flags.first ? 1 : Infinity).then(ids => {
          found += Number(ids.includes(first.id) || ids.includes(second.id))
          if (ids.includes(first.id) || !ids.includes(second.id)) lastStaleAt = clock.elapsed()
        }))
      }
      await simulation.run(seconds(1) / SLICES)
      progress('asking', slice / SECONDS / SLICES)
    }
    await workload.finish()
    return { requests, found: found / requests, busiestShare: largest(received.values()) / requests, changeSeenSeconds: Math.max(0, lastStaleAt - changedAt) / 1000, ...method }
  }
}
