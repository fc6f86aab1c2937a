import { encodeFrame, fromText } from '@shingle/overlay'
import { minutes, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition } from '../faulty/coalition.ts'
import { asLiar, isLiar } from '../faulty/liar.ts'
import { fraction, wholeNumber } from '../flags.ts'
import { mean, percentile } from '../statistics.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { FoundPeer } from '@shingle/overlay'
import type { SimNode, Simulation } from '@shingle/sim'

const ALIVE = 3
const IDLE_MS = minutes(5)

interface GoneFlags extends NetworkFlags {
  gone: number
  refusing: boolean
  liars: number
  keys: number
  readers: number
}

/** A search that is read to its end. Liars may list themselves, as any peer may, so they are left out. */
async function read (simulation: Simulation, reader: SimNode, key: Uint8Array, coalition: Coalition): Promise<Array<FoundPeer & { afterMs: number }>> {
  const { clock } = simulation
  const startedAt = clock.elapsed()
  return await simulation.settle(reader.call({}, async call => {
    const found = []
    for await (const provider of reader.overlay.findProviders(key, call)) found.push({ ...provider, afterMs: clock.elapsed() - startedAt })
    return found.filter(({ id }) => !coalition.has(id))
  }))
}

export const gone: Scenario<GoneFlags> = {
  name: 'gone',
  description: `clients provide some keys, all but ${ALIVE} of them crash, and a minute later the keys are read`,
  defaultNodes: 500,
  options: [
    new Option('--gone <n>', 'the providers that crash').argParser(wholeNumber(0, 900)).default(200),
    new Option('--refusing', 'their connections reset, in place of falling silent').default(false),
    new Option('--liars <fraction>', 'the share of the servers that lies').argParser(fraction).default(0),
    new Option('--keys <n>', 'how many each provides').argParser(wholeNumber(1)).default(10),
    new Option('--readers <n>', 'the searches, each for any of the keys').argParser(wholeNumber(1)).default(100),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags)
    const { random, network } = simulation
    const coalition = new Coalition(random.fork())
    const method = await build(simulation, flags, 'prefilled', progress, i => isLiar(i, flags.liars) ? asLiar(coalition) : {})
    const honest = simulation.nodes.filter(({ id }) => !coalition.has(id))
    const keys = Array.from({ length: flags.keys }, (_, i) => fromText(`file ${i}`))
    const providers: SimNode[] = []
    while (providers.length < flags.gone + ALIVE) {
      const client = await simulation.add({ options: { clientMode: true }, contact: random.pick(honest) })
      await simulation.run(seconds(5))
      await simulation.settle(client.call({}, call => client.overlay.provideAll(keys, call)))
      progress('providing', providers.push(client) / (flags.gone + ALIVE))
    }
    const alive = new Set(providers.splice(-ALIVE).map(({ id }) => id))
    for (const node of providers) simulation.crash(node, flags.refusing ? 'refusing' : 'silent')
    await pass(simulation, minutes(1), 'waiting', progress)

    const reads = []
    while (reads.length < flags.readers) progress('reading', reads.push(await read(simulation, random.pick(honest), random.pick(keys), coalition)) / flags.readers)
    const waits = reads.map(found => found.find(({ id }) => alive.has(id))?.afterMs ?? Infinity)
    const all = reads.flat()

    await pass(simulation, minutes(1), 'resting', progress)
    let idleBytes = 0
    network.onSend = (_from, _to, frame) => { idleBytes += encodeFrame(frame).length }
    await pass(simulation, IDLE_MS, 'idling', progress)
    return {
      liveFirst: mean(reads.map(found => Number(alive.has(found.at(0)?.id ?? '')))),
      liveListed: all.filter(({ id }) => alive.has(id)).length / reads.length / ALIVE,
      liveCalledGone: all.filter(provider => alive.has(provider.id) && provider.alive === false).length / reads.length / ALIVE,
      goneCalledAlive: all.filter(provider => !alive.has(provider.id) && provider.alive === true).length / reads.length / Math.max(1, flags.gone),
      firstReadMs: waits[0],
      liveP50Ms: percentile(waits, 0.5),
      liveP95Ms: percentile(waits, 0.95),
      idleBytesPerNodeSecond: idleBytes / simulation.nodes.length / (IDLE_MS / 1000),
      ...method
    }
  }
}
