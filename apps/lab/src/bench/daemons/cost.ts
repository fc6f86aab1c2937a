import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '@shingle/dht/testnet'
import { percentile } from '../../statistics.ts'
import { cidOf } from '../calls.ts'
import { Fleet } from './fleet.ts'
import type { Daemon } from './fleet.ts'

const RUNS = 11
/** For the traffic of joining to end. */
const SETTLE_MS = 60_000

async function medianMs (work: () => Promise<unknown>, after?: () => Promise<unknown>): Promise<number> {
  const samples: number[] = []
  while (samples.length < RUNS) {
    const startedAt = performance.now()
    await work()
    samples.push(performance.now() - startedAt)
    await after?.()
  }
  return percentile(samples, 0.5)
}

async function readUsage (daemon: Daemon): Promise<Record<'at' | 'cpuSeconds' | 'residentBytes' | 'wireBytes', number>> {
  const lines = (await (await daemon.get('/metrics')).text()).split('\n')
  const sum = (prefix: string): number => {
    const series = lines.filter(line => line.startsWith(prefix))
    if (series.length === 0) throw new Error(`The daemon has no metric ${prefix}`)
    return series.reduce((total, line) => total + Number(line.slice(line.lastIndexOf(' '))), 0)
  }
  return {
    at: performance.now(),
    cpuSeconds: sum('process_cpu_seconds_total'),
    residentBytes: sum('process_resident_memory_bytes'),
    wireBytes: sum('libp2p_data_transfer_bytes_total{protocol="global ')
  }
}

async function measureIdle (daemon: Daemon, durationMs: number): Promise<object> {
  await sleep(Math.min(SETTLE_MS, durationMs))
  const before = await readUsage(daemon)
  await sleep(durationMs)
  const after = await readUsage(daemon)
  const seconds = (after.at - before.at) / 1000
  const { peers } = await (await daemon.get('/api/v1/peers')).json()
  return {
    linkedPeers: peers.length,
    idleMegabytes: after.residentBytes / 1e6,
    idleCpuPercent: 100 * (after.cpuSeconds - before.cpuSeconds) / seconds,
    idleBytesPerSecond: (after.wireBytes - before.wireBytes) / seconds
  }
}

/** The time to start a daemon and to run a command, and its memory, CPU and traffic when idle. */
export async function cost ({ peers, seconds, seed }: { peers: number, seconds: number, seed: number }): Promise<object> {
  return await Fleet.run(async fleet => {
    const readyMs = await medianMs(() => fleet.add({ contact: null }), async () => await fleet.daemons.pop()?.process.kill())
    const testnet = await createTestnet({ nodes: peers })
    try {
      const daemon = await fleet.add({ contact: testnet.nodes[0].getMultiaddrs()[0].toString() })
      const idle = await measureIdle(daemon, 1000 * seconds)
      const cid = cidOf(`cost ${seed}`).toString()
      await daemon.command('provide', cid).succeeded()
      return {
        readyMs,
        statusMs: await medianMs(() => daemon.command('status').succeeded()),
        findProvidersMs: await medianMs(() => daemon.command('find-providers', cid).succeeded()),
        emptyProgramMs: await medianMs(() => fleet.spawn(['--eval', '']).succeeded()),
        ...idle
      }
    } finally {
      await testnet.stop()
    }
  })
}
