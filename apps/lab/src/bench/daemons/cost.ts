// What a daemon costs: the time to start it and to run a command, and its memory, CPU and traffic when idle.
import { createTestnet } from '@shingle/dht/testnet'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { loadavg, tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'

const BIN = fileURLToPath(new URL('../../../node/dist/bin.js', import.meta.url))
const CID = 'bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq'
const RUNS = 11
/** For the traffic of joining to end. */
const SETTLE_MS = 60_000

const { values: flags } = parseArgs({ options: { peers: { type: 'string', default: '50' }, seconds: { type: 'string', default: '300' } } })

const round = (value: number): number => Number(value.toPrecision(3))

interface Daemon {
  api: string
  readyMs: number
  stop(): Promise<unknown>
}

async function startDaemon (repo: string, ...args: string[]): Promise<Daemon> {
  const startedAt = performance.now()
  const child = spawn(process.execPath, [BIN, 'daemon', '--json', '--repo', repo, '--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0', ...args])
  const exited = once(child, 'exit')
  let log = ''
  child.stderr.on('data', text => { log += text })
  const [line] = await Promise.race([once(child.stdout, 'data'), exited.then(() => { throw new Error(`The daemon exited: ${log}`) })])
  return { api: JSON.parse(line).api, readyMs: performance.now() - startedAt, stop: async () => child.kill() && exited }
}

async function medianOf (measure: (run: number) => Promise<number>): Promise<number> {
  const samples: number[] = []
  for (let run = 0; run < RUNS; run++) samples.push(await measure(run))
  return round(samples.sort((a, b) => a - b)[RUNS >> 1])
}

async function timeNode (...args: string[]): Promise<number> {
  const startedAt = performance.now()
  await promisify(execFile)(process.execPath, args)
  return performance.now() - startedAt
}

async function readUsage ({ api }: Daemon): Promise<Record<'at' | 'cpuSeconds' | 'residentBytes' | 'wireBytes', number>> {
  const lines = (await (await fetch(`${api}/metrics`)).text()).split('\n')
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

async function measureIdle (daemon: Daemon): Promise<object> {
  await sleep(Math.min(SETTLE_MS, 1000 * Number(flags.seconds)))
  const before = await readUsage(daemon)
  await sleep(1000 * Number(flags.seconds))
  const after = await readUsage(daemon)
  const seconds = (after.at - before.at) / 1000
  const { peers } = await (await fetch(`${daemon.api}/api/v1/peers`)).json()
  return {
    linkedPeers: peers.length,
    idleMegabytes: round(after.residentBytes / 1e6),
    idleCpuPercent: round(100 * (after.cpuSeconds - before.cpuSeconds) / seconds),
    idleBytesPerSecond: round((after.wireBytes - before.wireBytes) / seconds)
  }
}

async function measure (folder: string): Promise<object> {
  const readyMs = await medianOf(async run => {
    const daemon = await startDaemon(join(folder, `fresh-${run}`))
    await daemon.stop()
    return daemon.readyMs
  })
  const loadAtStarts = loadavg()[0]

  const testnet = await createTestnet({ nodes: Number(flags.peers) })
  let daemon: Daemon | undefined
  try {
    await testnet.settled()
    const repo = join(folder, 'joined')
    daemon = await startDaemon(repo, '--bootstrap', testnet.nodes[0].getMultiaddrs()[0].toString())
    const idle = await measureIdle(daemon)
    await timeNode(BIN, 'provide', CID, '--repo', repo)
    return {
      node: process.version,
      readyMs,
      statusMs: await medianOf(async () => timeNode(BIN, 'status', '--repo', repo)),
      findProvidersMs: await medianOf(async () => timeNode(BIN, 'find-providers', CID, '--repo', repo)),
      emptyProgramMs: await medianOf(async () => timeNode('--eval', '')),
      ...idle,
      loadAverage: { atStarts: loadAtStarts, atCommands: loadavg()[0] }
    }
  } finally {
    await daemon?.stop()
    await testnet.stop()
  }
}

const folder = await mkdtemp(join(tmpdir(), 'shingle-cost-'))
try {
  console.log(JSON.stringify(await measure(folder), undefined, 2))
} finally {
  await rm(folder, { recursive: true })
}
