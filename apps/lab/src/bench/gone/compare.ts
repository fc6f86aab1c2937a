// A key whose providers have mostly gone, beside one with a single provider. Reads of the two take turns, so that the machine's drift cancels out.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { extname } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '@shingle/dht/testnet'
import { SeededRandom } from '@shingle/sim'
import { cidOf, firstProvider } from '../calls.ts'
import { note } from '../child.ts'
import { timed, timingsOf } from '../statistics.ts'
import type { ProvidersPlan } from './providers.ts'
import type { Sample } from '../statistics.ts'
import type { Libp2p } from '@libp2p/interface'

const ALIVE = 3
const WARM_UP_READS = 200
const PAUSE_MS = 10

export interface GonePlan {
  nodes: number
  gone: number
  samples: number
  seed: number
  silent?: boolean
  restSeconds?: number
}

async function provideAndCrash (plan: ProvidersPlan, signal: 'SIGKILL' | 'SIGSTOP'): Promise<() => void> {
  const child = fork(new URL(`providers${extname(import.meta.url)}`, import.meta.url), [JSON.stringify(plan)], { stdio: ['ignore', 2, 2, 'ipc'] })
  const end = (): void => { child.kill('SIGKILL') }
  process.once('exit', end)
  await Promise.race([once(child, 'message'), once(child, 'exit').then(() => { throw new Error('the providers ended early') })])
  child.kill(signal)
  return end
}

export async function compareGone ({ nodes, gone, samples, seed, silent = false, restSeconds = silent ? 60 : 5 }: GonePlan): Promise<object> {
  note(`starting ${nodes} servers`)
  const network = await createTestnet({ nodes })
  const servers = network.nodes
  const random = new SeededRandom(seed)
  const alive: Libp2p[] = []
  while (alive.length < ALIVE) alive.push(await network.add({ init: { clientMode: true } }))
  const [crowded, lone, warmUp] = ['crowded', 'lone', 'warm-up'].map(name => `${name} ${seed}`)
  for (const node of alive) await node.contentRouting.provide(cidOf(crowded))
  for (const name of [lone, warmUp]) await alive[0].contentRouting.provide(cidOf(name))
  const read = (name: string): Promise<Sample> => timed(firstProvider(random.pick(servers), cidOf(name), ...alive.map(({ peerId }) => peerId)))
  for (let i = 0; i < WARM_UP_READS; i++) await read(warmUp)

  note(`starting ${gone} providers`)
  const end = await provideAndCrash({ name: crowded, count: gone, contacts: servers.map(node => String(node.getMultiaddrs()[0])) }, silent ? 'SIGSTOP' : 'SIGKILL')
  await sleep(1000 * restSeconds)

  note('reading')
  const firstRead = await read(crowded)
  const taken: Sample[][] = [[], []]
  for (let i = 0; i < 2 * samples; i++) {
    await sleep(PAUSE_MS)
    taken[i % 2].push(await read([lone, crowded][i % 2]))
  }
  end()
  await network.stop()
  const [oneProvider, amongGone] = taken.map(timingsOf)
  return { oneProvider, amongGone, ratio: amongGone.medianMs / oneProvider.medianMs, firstRead }
}
