// A machine's speed drifts by more than hyperdht and Shingle differ. So here both run in one process, and take turns call by call.
import { SeededRandom } from '@shingle/sim'
import { cidOf } from '../calls.ts'
import { note, serveParent } from '../child.ts'
import { timed, timingsOf } from '../statistics.ts'
import { Network } from './network.ts'
import { Workload } from './workload.ts'
import type { Participant } from './participant.ts'
import type { Plan } from './plan.ts'
import type { Sample, TimedCall } from '../statistics.ts'

const ROUTERS = ['hyperdht', 'shingle'] as const

/** In the order in which they are called for each key. */
const CALLS: Record<string, (provider: Participant, asker: Participant, name: string) => TimedCall> = {
  provide: (provider, _asker, name) => provider.provide(cidOf(name)),
  firstProvider: (provider, asker, name) => asker.firstProvider(cidOf(name), provider),
  absentKey: (_provider, asker, name) => asker.noProvider(cidOf(`no ${name}`))
}

async function inTurns (flags: Pick<Plan, 'nodes' | 'seed' | 'samples' | 'restSeconds'>): Promise<object> {
  const { nodes, seed, samples } = flags
  const networks = ROUTERS.map(router => new Network({ ...flags, router, samples: 25, rows: [], idleSeconds: 0 }))
  for (const network of networks) {
    note(`${network.plan.router}: starting ${nodes} nodes`)
    await network.growTo(nodes)
  }
  note('warming up')
  for (const network of networks.toReversed()) {
    // The first one's rest does for both.
    await new Workload(network).warmUp()
    for (const { plan } of networks) plan.restSeconds = 0
  }

  note('calling')
  const random = new SeededRandom(seed)
  const taken = Object.keys(CALLS).map((): Sample[][] => ROUTERS.map(() => []))
  for (let i = 0; i < samples; i++) {
    const [provider, asker] = random.sample([...Array(nodes).keys()], 2)
    for (const [row, call] of Object.values(CALLS).entries()) {
      for (const at of i % 2 === 0 ? [0, 1] : [1, 0]) {
        const { nodes, meter } = networks[at]
        taken[row][at].push(await timed(call(nodes[provider], nodes[asker], `turn ${seed} ${i}`)))
        await meter.quiet()
      }
    }
  }
  return Object.fromEntries(Object.keys(CALLS).map((name, row) => {
    const [hyperdht, shingle] = taken[row].map(timingsOf)
    return [name, { hyperdht, shingle, ratio: hyperdht.medianMs / shingle.medianMs }]
  }))
}

await serveParent(inTurns)
