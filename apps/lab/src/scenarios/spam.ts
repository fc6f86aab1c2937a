import { distance } from '@shingle/overlay'
import { seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition } from '../faulty/coalition.ts'
import { asLiar, isLiar } from '../faulty/liar.ts'
import { fraction, wholeNumber } from '../flags.ts'
import { mean } from '../statistics.ts'
import { geometryOptions, overlayOptions } from './geometry-flags.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Trial } from './trial.ts'
import { Workload } from './workload.ts'
import type { GeometryFlags } from './geometry-flags.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Liar } from '../faulty/liar.ts'
import type { Verify } from '@shingle/overlay'
import type { Peer } from '@shingle/overlay/internals'
import type { SimNode } from '@shingle/sim'

const MEDDLING_MS = seconds(10)
/** In each second of that. */
const MEDDLERS = 20
/** Withdrawals, peers and watches number one for so many keys. */
const LESSER_KINDS = 5

type Flags = NetworkFlags & GeometryFlags & { liars: number, keys: number, verify: Verify, onlyVotes?: boolean }

const wasDroppedAsDead = (node: SimNode, peer: Peer): boolean => peer.suspect && node.overlay.parts.links.peers.get(peer.id) !== peer

const isWithinAny = (arcs: Array<{ start: number, length: number }>, point: number): boolean => arcs.some(arc => distance(arc.start, point) < arc.length)

export const spam: Scenario<Flags> = {
  name: 'spam',
  description: 'a share of the nodes lie together, while honest ones write and then read',
  defaultNodes: 10_000,
  options: [
    new Option('--liars <fraction>', 'the share that lies').argParser(fraction).default(0.2),
    new Option('--keys <n>', 'how many providers, signed values and votes to write and read').argParser(wholeNumber(1)).default(1000),
    new Option('--verify <mode>', 'how honest nodes read').choices(['auto', 'always', 'never']).default('auto'),
    new Option('--only-votes', 'write and read nothing else'),
    ...geometryOptions(),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { options: { ...overlayOptions(flags), validators: { vote: () => {} } }, experiments: { noRenewal: true } })
    const { random } = simulation
    const coalition = new Coalition(random.fork())
    const liars: Liar[] = []
    const method = await build(simulation, flags, 'prefilled', progress, i => isLiar(i, flags.liars)
      ? asLiar(coalition, { densityFactor: 50, sizeFactor: liars.length % 10 === 0 ? 50 : 1 }, liar => liars.push(liar))
      : {})
    const honest = simulation.nodes.filter(({ id }) => !coalition.has(id))
    const before = honest.map(node => ({ node, position: node.position, reach: node.overlay.parts.context.self.scale.reach, neighbours: node.overlay.parts.ring.neighbours }))
    // By chance a few regions are truly thin, and a move into one of those is not needless.
    const thin = simulation.nodes.map(node => node.overlay.parts.ring.segment).filter(({ length }) => length > 1.6 * before[0].reach)
    const workload = new Workload(simulation)
    // Any peer can list what a server holds, so no record is a secret.
    workload.traffic.onQuery = (from, _to, query) => { if (!coalition.has(from.id)) coalition.overhear(query) }

    await pass(simulation, MEDDLING_MS, 'meddling', progress, () => {
      for (const liar of random.sample(liars, MEDDLERS)) liar.meddle()
    })
    const trial = new Trial(simulation, workload, coalition, { verify: flags.verify }, progress)
    if (flags.onlyVotes === true) return { liars: flags.liars, ...await trial.votes(flags.keys), ...method }
    const fewer = Math.ceil(flags.keys / LESSER_KINDS)
    const signed = { ...await trial.providers(flags.keys), ...await trial.signedValues(flags.keys) }
    const others = { ...await trial.votes(flags.keys), ...await trial.withdrawals(fewer), ...await trial.peers(fewer), ...await trial.watches(fewer) }
    const { providers, signedValue, votedValue } = trial.messages
    const linked = honest.flatMap(node => node.overlay.parts.table.peers())
    return {
      liars: flags.liars,
      writes: trial.acknowledged.length,
      writesAcknowledged: mean(trial.acknowledged.map(Number)),
      writesHeld: mean(trial.held.map(Number)),
      signedFound: mean(Object.values(signed)),
      ...signed,
      ...others,
      forgedAccepted: trial.forgedAccepted,
      messages: mean([providers, signedValue, votedValue]),
      messagesByKind: trial.messages,
      liarsInTables: mean(linked.map(({ id }) => Number(coalition.has(id)))),
      // Below the true `q`, by more than the step of 15% that an honest estimate takes now and then.
      segmentsShrunk: before.filter(({ node, reach }) => node.serving && node.overlay.parts.ring.length < reach / 1.3).length,
      liveNeighboursDropped: before.filter(({ node, neighbours }) => neighbours.some(peer => wasDroppedAsDead(node, peer))).length,
      needlessMoves: before.filter(({ node, position }) => node.position !== position && !isWithinAny(thin, node.position)).length,
      ...method
    }
  }
}
