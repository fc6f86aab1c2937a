import { fromText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { seconds } from '@shingle/sim'
import { Option } from 'commander'
import { Coalition } from '../faulty/coalition.ts'
import { asLiar, isLiar } from '../faulty/liar.ts'
import { fraction, wholeNumber } from '../flags.ts'
import { percentile } from '../statistics.ts'
import { geometryOptions, overlayOptions } from './geometry-flags.ts'
import { build, newSimulation, tablesOption } from './network.ts'
import { Workload } from './workload.ts'
import type { GeometryFlags } from './geometry-flags.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { SimNode } from '@shingle/sim'

/** Long enough for what a call leaves running to end. */
const AFTERMATH_MS = seconds(8)

interface Cost {
  medianMs: number
  messages: number
  /** The share of the calls that did not fail. */
  resolved: number
}

export const costs: Scenario<NetworkFlags & GeometryFlags & { calls: number, liars: number }> = {
  name: 'costs',
  description: 'the time and the messages that each kind of call takes',
  defaultNodes: 10_000,
  options: [
    new Option('--calls <n>', 'how many of each kind').argParser(wholeNumber(1)).default(500),
    new Option('--liars <fraction>', 'the share that lies; "spam" says how often they are believed').argParser(fraction).default(0),
    ...geometryOptions(),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { options: { ...overlayOptions(flags), validators: { vote: () => {} } }, experiments: { noRenewal: true } })
    const { clock, random } = simulation
    const coalition = new Coalition(random.fork())
    const method = await build(simulation, flags, 'prefilled', progress, i => isLiar(i, flags.liars) ? asLiar(coalition) : {})
    const nodes = simulation.nodes.filter(({ id }) => !coalition.has(id))
    const workload = new Workload(simulation)
    let frames = 0
    const authors = Array.from({ length: flags.calls }, () => random.pick(nodes))
    const keys = authors.map(() => workload.newKey())
    const reader = (i: number): SimNode => random.pick(nodes.filter(node => node !== authors[i]))
    for (const { overlay } of new Set(authors)) overlay.addressesChanged()
    await simulation.run(AFTERMATH_MS)
    const queries = new Set<string>()
    // A query or a search for a peer, and whatever answers, acknowledges or withdraws it. Table upkeep asks only for covers, and never afresh.
    simulation.network.onSend = (from, to, { request, reply, body }) => {
      if (body?.query !== undefined && !coalition.has(from.id)) coalition.overhear(body.query)
      const isQuery = body?.query !== undefined && (body.query.operation !== 'findCover' || body.query.fresh)
      if (isQuery || (body?.seek ?? body?.challenge) !== undefined) queries.add(`${from.id} ${request}`)
      frames += Number(queries.has(reply === 0 ? `${from.id} ${body?.cancel ?? request}` : `${to.id} ${reply}`))
    }

    const measure = async (name: string, call: (i: number) => Promise<unknown>): Promise<Record<string, Cost>> => {
      progress(name, 0)
      frames = 0
      const times: number[] = []
      for (const i of authors.keys()) {
        const startedAt = clock.elapsed()
        workload.track(call(i).then(() => times.push(clock.elapsed() - startedAt)))
        // Few enough at once that none waits for its node's turn.
        await simulation.run(10_000 / nodes.length)
      }
      await workload.finish()
      await simulation.run(AFTERMATH_MS)
      queries.clear()
      return { [name]: { medianMs: percentile(times, 0.5), messages: frames / flags.calls, resolved: times.length / flags.calls } }
    }
    const name = (i: number): Uint8Array => signedKey(authors[i].id, String(i))
    return {
      ...await measure('provide', i => authors[i].provide(keys[i])),
      ...await measure('firstProvider', i => reader(i).findProviders(keys[i], {}, 1)),
      ...await measure('allProviders', i => reader(i).findProviders(keys[i])),
      ...await measure('absentKey', i => reader(i).findProviders(workload.newKey())),
      ...await measure('withdraw', i => authors[i].withdraw(keys[i])),
      ...await measure('findPeer', i => reader(i).findPeer(authors[i].id, { fresh: true })),
      ...await measure('put', i => authors[i].put(name(i), fromText('value'))),
      ...await measure('get', i => reader(i).get(name(i))),
      ...await measure('putToVoteOn', i => authors[i].put(fromText(`/vote/${i}`), fromText('value'))),
      ...await measure('vote', i => reader(i).get(fromText(`/vote/${i}`))),
      failed: workload.failedWrites,
      ...method
    }
  }
}
