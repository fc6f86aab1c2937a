import { distance, fromText, toText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition, INVENTED } from '../faulty/coalition.ts'
import { asLiar } from '../faulty/liar.ts'
import { fraction, wholeNumber } from '../flags.ts'
import { mean } from '../statistics.ts'
import { geometryOptions, overlayOptions } from './geometry-flags.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Workload } from './workload.ts'
import type { GeometryFlags } from './geometry-flags.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Liar } from '../faulty/liar.ts'
import type { Verify } from '@shingle/overlay'
import type { SimNode } from '@shingle/sim'
import type { Peer } from '@shingle/overlay/internals'

const SLANDER_MS = seconds(10)
const SLANDERS_PER_SECOND = 20
const AT_ONCE = 250

type Flags = NetworkFlags & GeometryFlags & { liars: number, keys: number, verify: Verify }

const wasDroppedAsDead = (node: SimNode, peer: Peer): boolean => peer.suspect && node.overlay.parts.links.peers.get(peer.id) !== peer

const isWithinAny = (arcs: Array<{ start: number, length: number }>, point: number): boolean => arcs.some(arc => distance(arc.start, point) < arc.length)

export const spam: Scenario<Flags> = {
  name: 'spam',
  description: 'a share of the nodes lie together, while honest ones write and then read',
  defaultNodes: 10_000,
  options: [
    new Option('--liars <fraction>', 'the share that lies').argParser(fraction).default(0.2),
    new Option('--keys <n>', 'how many keys of each kind to write and read').argParser(wholeNumber(1)).default(1000),
    new Option('--verify <mode>', 'how honest nodes read').choices(['auto', 'always', 'never']).default('auto'),
    ...geometryOptions(),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { options: { ...overlayOptions(flags), validators: { vote: () => {} } }, experiments: { noRenewal: true } })
    const { random } = simulation
    const coalition = new Coalition(random.fork())
    const liars: Liar[] = []
    const isLiar = (i: number): boolean => Math.floor((i + 1) * flags.liars) > Math.floor(i * flags.liars)
    const method = await build(simulation, flags, 'prefilled', progress, i => isLiar(i)
      ? asLiar(coalition, { drops: 0.2, densityFactor: 50, sizeFactor: liars.length % 10 === 0 ? 50 : 1 }, liar => liars.push(liar))
      : {})
    const faulty = new Set(coalition.members)
    const honest = simulation.nodes.filter(node => !faulty.has(node))
    const before = honest.map(node => ({ node, position: node.position, reach: node.overlay.parts.context.self.scale.reach, neighbours: node.overlay.parts.ring.neighbours }))
    // By chance a few regions are truly thin, and a move into one of those is not needless.
    const thin = simulation.nodes.map(node => node.overlay.parts.ring.segment).filter(({ length }) => length > 1.6 * before[0].reach)
    const workload = new Workload(simulation)

    const each = async <T>(stage: string, work: (i: number) => Promise<T>): Promise<T[]> => {
      const results: T[] = []
      for (let done = 0; done < flags.keys; done += AT_ONCE) {
        progress(stage, done / flags.keys)
        results.push(...await simulation.settle(Promise.all(Array.from({ length: Math.min(AT_ONCE, flags.keys - done) }, (_, i) => work(done + i)))))
      }
      return results
    }
    const authors = Array.from({ length: flags.keys }, () => random.pick(honest))
    const keys = authors.map(() => workload.newKey())
    const names = authors.map(({ id }, i) => signedKey(id, String(i)))
    const ballots = authors.map((_, i) => fromText(`/vote/${i}`))
    const acknowledged = await each('writing', async i => {
      const succeeds = (write: Promise<void>): Promise<boolean> => write.then(() => true, () => false)
      const first = await Promise.all([authors[i].provide(keys[i]), authors[i].put(ballots[i], fromText('new')), authors[i].put(names[i], fromText('old'))].map(succeeds))
      return [...first, await succeeds(authors[i].put(names[i], fromText('new')))]
    })
    await pass(simulation, SLANDER_MS, 'slandering', progress, () => {
      for (const liar of random.sample(liars, SLANDERS_PER_SECOND)) liar.slander()
    })

    const options = { verify: flags.verify }
    const reader = (i: number): SimNode => {
      const at = random.below(honest.length)
      return honest[honest[at] === authors[i] ? (at + 1) % honest.length : at]
    }
    const text = (value: Promise<Uint8Array>): Promise<string> => value.then(toText, () => '')
    const costs: number[] = []
    const costed = async <T>(stage: string, work: (i: number) => Promise<T>): Promise<T[]> => {
      await simulation.run(seconds(2))
      workload.traffic.application = 0
      const results = await each(stage, work)
      costs.push(workload.traffic.application / flags.keys)
      return results
    }
    const providers = await costed('finding providers', i => reader(i).findProviders(keys[i], options).catch(() => [] as string[]))
    const values = await costed('reading signed values', i => text(reader(i).get(names[i], options)))
    const votes = await costed('reading voted values', i => text(reader(i).get(ballots[i], options)))

    const providersFound = mean(providers.map((ids, i) => Number(ids.includes(authors[i].id))))
    const signedValuesFound = mean(values.map(value => Number(value === 'new')))
    return {
      liars: flags.liars,
      signedFound: (providersFound + signedValuesFound) / 2,
      providersFound,
      signedValuesFound,
      forgedAccepted: providers.filter((ids, i) => ids.some(id => id !== authors[i].id)).length + values.filter(value => value === INVENTED).length,
      votedCorrect: mean(votes.map(value => Number(value === 'new'))),
      votedWrong: mean(votes.map(value => Number(value === INVENTED))),
      messages: mean(costs),
      messagesByKind: { providers: costs[0], signedValue: costs[1], votedValue: costs[2] },
      writesAcknowledged: mean(acknowledged.flat().map(Number)),
      // Below the true `q`, by more than the step of 15% that an honest estimate takes now and then.
      segmentsShrunk: before.filter(({ node, reach }) => node.serving && node.overlay.parts.ring.length < reach / 1.3).length,
      liveNeighboursDropped: before.filter(({ node, neighbours }) => neighbours.some(peer => wasDroppedAsDead(node, peer))).length,
      needlessMoves: before.filter(({ node, position }) => node.position !== position && !isWithinAny(thin, node.position)).length,
      ...method
    }
  }
}
