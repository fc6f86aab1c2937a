import { createHash, randomBytes } from 'node:crypto'
import { appendFile, mkdir, mkdtemp, readdir, rm, stat, writeFile } from 'node:fs/promises'
import { loadavg, tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { messageOf } from '@shingle/overlay'
import { Command } from 'commander'
import { wholeNumber } from '../flags.ts'
import { table } from '../terminal.ts'
import { Watched } from './storage-processes.ts'
import type { Report } from '../scenarios/scenario.ts'
import type { BlockstoreStatus } from '@shingle/blockstore'

const SHINGLE = fileURLToPath(new URL('../../../node/dist/bin.js', import.meta.url))
const BITSWAP = fileURLToPath(new URL('storage-bitswap.js', import.meta.url))
const HOSTS = 8
const MB = 1e6
const PATIENCE_MS = 30 * 60_000

interface Host {
  repo: string
  api: string
  process: Watched
}

async function timed<T> (stage: string, work: () => Promise<T>): Promise<[seconds: number, result: T]> {
  console.error(stage)
  const startedAt = performance.now()
  const result = await work()
  return [(performance.now() - startedAt) / 1000, result]
}

async function storageOf ({ api }: Host): Promise<BlockstoreStatus | undefined> {
  return (await (await fetch(`${api}/api/v1/status`)).json() as { storage?: BlockstoreStatus }).storage
}

async function until (host: Host, condition: (status: BlockstoreStatus) => boolean): Promise<void> {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await sleep(500)) {
    const status = await storageOf(host)
    if (status !== undefined && condition(status)) return
  }
  throw new Error(`The store never reached ${condition.toString()}`)
}

async function writeRandomFile (path: string, megabytes: number): Promise<string> {
  const hash = createHash('sha256')
  for (let written = 0; written < megabytes; written++) {
    const chunk = randomBytes(MB)
    hash.update(chunk)
    await appendFile(path, chunk)
  }
  return hash.digest('hex')
}

async function startHosts (folder: string, megabytes: number): Promise<Host[]> {
  const keys = await Promise.all(Array.from({ length: HOSTS }, async () => await generateKeyPair('Ed25519')))
  const flags = ['--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0', '--json', '--storage', `${Math.max(500, megabytes)}MB`, '--repair-after', '10s']
  const hosts: Host[] = []
  let bootstrap: string[] = []
  for (const [index, key] of keys.entries()) {
    const repo = join(folder, `host-${index}`)
    await mkdir(repo)
    await writeFile(join(repo, 'identity'), privateKeyToProtobuf(key))
    const process = new Watched([SHINGLE, 'daemon', '--repo', repo, ...flags, ...bootstrap, '--allow', ...keys.map(key => peerIdFromPrivateKey(key).toString())])
    const { api, addresses } = await process.firstLine<{ api: string, addresses: string[] }>()
    if (index === 0) bootstrap = ['--bootstrap', addresses[0]]
    hosts.push({ repo, api, process })
  }
  for (const host of hosts) await until(host, status => status.hosts === HOSTS)
  return hosts
}

/** What the file system has allotted to everything in the repos. */
async function diskBytes (hosts: Host[]): Promise<number> {
  let bytes = 0
  for (const { repo } of hosts) {
    for (const name of await readdir(repo, { recursive: true })) bytes += await stat(join(repo, name)).then(({ blocks }) => 512 * blocks, () => 0)
  }
  return bytes
}

async function add ({ repo }: Host, file: string): Promise<string> {
  const command = new Watched([SHINGLE, 'add', file, '--json', '--repo', repo])
  const { cid } = await command.firstLine<{ cid: string }>()
  await command.succeeded()
  return cid
}

async function cat ({ repo }: Host, cid: string, digest: string): Promise<void> {
  const command = new Watched([SHINGLE, 'cat', cid, '--repo', repo])
  const hash = createHash('sha256')
  command.child.stdout.on('data', chunk => hash.update(chunk))
  await command.succeeded()
  if (hash.digest('hex') !== digest) throw new Error('"shingle cat" gave other bytes than were added')
}

async function measureShingle (folder: string, file: string, digest: string, megabytes: number): Promise<Report> {
  const [, hosts] = await timed('Starting eight hosts', async () => await startHosts(folder, megabytes))
  const [adder, ...others] = hosts
  const [addSeconds, cid] = await timed('Adding', async () => await add(adder, file))
  const diskPerByte = await diskBytes(hosts) / (megabytes * MB)

  // Those that hold the most are killed first, and the one that holds the least reads.
  const used = new Map(await Promise.all(others.map(async host => [host, (await storageOf(host))?.host?.used ?? 0] as const)))
  const [second, third, fourth, ...rest] = others.toSorted((a, b) => (used.get(b) ?? 0) - (used.get(a) ?? 0))
  const reader = rest[rest.length - 1]
  const read = async (stage: string): Promise<number> => megabytes / (await timed(stage, async () => await cat(reader, cid, digest)))[0]
  const whole = await read('Reading')

  await Promise.all([adder, second].map(async host => await host.process.kill()))
  const [rebuiltAfterSeconds, rebuilding] = await timed('Killed the adder and one more', async () => {
    const speed = await read('Reading while lanes are rebuilt')
    await until(reader, status => status.hosts === HOSTS - 2 && status.lanesAtRisk === 0)
    return speed
  })
  await Promise.all([third, fourth].map(async host => await host.process.kill()))
  const fourLeft = await read('Reading from the last four')

  const peak = (processes: Watched[]): number => Math.round(Math.max(...processes.map(({ peakBytes }) => peakBytes)) / MB)
  const daemons = hosts.map(host => host.process)
  await Promise.all(daemons.map(async daemon => await daemon.kill()))
  return {
    addMBps: megabytes / addSeconds,
    catMBps: { eightHosts: whole, whileRebuilding: rebuilding, fourHosts: fourLeft },
    rebuiltAfterSeconds,
    diskPerByte,
    peakMB: { daemon: peak(daemons), command: peak([...Watched.all].filter(process => !daemons.includes(process))) }
  }
}

async function measureBitswap (file: string, digest: string, megabytes: number): Promise<Report> {
  console.error('Fetching with Helia over bitswap')
  const { address, cid } = await new Watched([BITSWAP, 'serve', file]).firstLine<{ address: string, cid: string }>()
  const fetched = await new Watched([BITSWAP, 'fetch', address, cid]).firstLine<{ seconds: number, digest: string }>()
  if (fetched.digest !== digest) throw new Error('Helia fetched other bytes than were added')
  return { fetchMBps: megabytes / fetched.seconds }
}

const { megabytes, json } = new Command('npm run --silent bench:storage --')
  .description('Keeps a file on eight daemons on loopback while four are killed, and compares reading it with Helia\'s bitswap.')
  .option('--megabytes <n>', 'the size of the file; it takes three times that of disk and of memory', wholeNumber(1, 20_000), 1000)
  .option('--json', 'print one JSON object')
  .parse()
  .opts<{ megabytes: number, json?: boolean }>()

const folder = await mkdtemp(join(tmpdir(), 'shingle-bench-'))
const cleanUp = async (): Promise<void> => {
  await Promise.all([...Watched.all].map(async process => await process.kill()))
  await rm(folder, { recursive: true, force: true })
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => { void cleanUp().finally(() => process.exit(1)) })

try {
  const file = join(folder, 'file')
  const [loadBefore] = loadavg()
  const digest = await writeRandomFile(file, megabytes)
  const report = { megabytes, loadBefore, shingle: await measureShingle(folder, file, digest, megabytes), bitswap: await measureBitswap(file, digest, megabytes) }
  console.log(json === true ? JSON.stringify(report) : table(report))
} catch (error) {
  console.error(`error: ${messageOf(error)}`)
  process.exitCode = 1
} finally {
  await cleanUp()
}
