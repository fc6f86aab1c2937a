import { createHash, randomBytes } from 'node:crypto'
import { appendFile, mkdir, readFile, readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { note } from '../child.ts'
import { keyOf } from '../host.ts'
import { Bystander } from './bystander.ts'
import { Fleet, until } from './fleet.ts'
import type { Daemon, DaemonInit } from './fleet.ts'
import type { Watched } from './watched.ts'
import type { BlockstoreStatus } from '@shingle/blockstore'

const BITSWAP_NODE = fileURLToPath(new URL('../../../dist/bench/daemons/bitswap-node.js', import.meta.url))
const HOSTS = 8
const MB = 1e6
const READS = 3
const REBUILD_MS = 30 * 60_000

interface Flags {
  megabytes: number
  seed: number
  sync: boolean
}

interface TestFile {
  path: string
  megabytes: number
  digest: string
}

export async function timed<T> (stage: string, work: () => Promise<T>): Promise<[seconds: number, result: T]> {
  note(stage)
  const startedAt = performance.now()
  const result = await work()
  return [(performance.now() - startedAt) / 1000, result]
}

const storageOf = async (host: Daemon): Promise<BlockstoreStatus | undefined> => (await host.status()).storage

export async function writeRandomFile (path: string, megabytes: number): Promise<TestFile> {
  const hash = createHash('sha256')
  for (let written = 0; written < megabytes; written++) {
    const chunk = randomBytes(MB)
    hash.update(chunk)
    await appendFile(path, chunk)
  }
  return { path, megabytes, digest: hash.digest('hex') }
}

export async function startHosts (fleet: Fleet, { megabytes, seed, sync }: Flags, repairAfter: string, lastFlags: string[] = []): Promise<DaemonInit[]> {
  note('starting eight hosts')
  const keys = await Promise.all(Array.from({ length: HOSTS }, (_, i) => keyOf(`host ${seed} ${i}`)))
  const ids = keys.map(key => peerIdFromPrivateKey(key).toString())
  const flags = ['--storage', `${Math.max(500, megabytes)}MB`, '--repair-after', repairAfter, sync ? '--sync' : '--no-sync', '--allow', ...ids]
  for (const key of keys) await fleet.add({ key, flags: key === keys.at(-1) ? [...flags, ...lastFlags] : flags })
  for (const host of fleet.daemons) await until('the hosts to meet', async () => (await storageOf(host))?.hosts === HOSTS)
  return keys.map(key => ({ key, flags }))
}

/** What the file system has allotted to everything in the repos. */
export async function diskBytes (hosts: Array<{ repo: string }>): Promise<number> {
  let bytes = 0
  for (const { repo } of hosts) {
    for (const name of await readdir(repo, { recursive: true })) bytes += await stat(join(repo, name)).then(({ blocks }) => 512 * blocks, () => 0)
  }
  return bytes
}

export async function add (host: Daemon, { path }: Pick<TestFile, 'path'>): Promise<string> {
  const command = host.command('add', path, '--json')
  const { cid } = await command.firstLine<{ cid: string }>()
  await command.succeeded()
  return cid
}

async function cat (host: Daemon, cid: string, { digest }: TestFile): Promise<void> {
  const command = host.command('cat', cid)
  const hash = createHash('sha256')
  command.child.stdout.on('data', chunk => hash.update(chunk))
  await command.succeeded()
  if (hash.digest('hex') !== digest) throw new Error('"shingle cat" gave other bytes than were added')
}

async function kill (hosts: Daemon[]): Promise<void> {
  await Promise.all(hosts.map(host => host.process.kill()))
}

async function measureShingle (fleet: Fleet, file: TestFile): Promise<object> {
  const { megabytes } = file
  const [adder, ...others] = fleet.daemons
  const [addSeconds, cid] = await timed('adding', () => add(adder, file))
  const diskPerByte = await diskBytes(fleet.daemons) / (megabytes * MB)

  // Those that hold the most are killed first, and the one that holds the least reads.
  const used = new Map(await Promise.all(others.map(async host => [host, (await storageOf(host))?.host?.used ?? 0] as const)))
  const [second, third, fourth, ...rest] = others.toSorted((a, b) => (used.get(b) ?? 0) - (used.get(a) ?? 0))
  const reader = rest[rest.length - 1]
  const read = async (stage: string): Promise<number> => megabytes / (await timed(stage, () => cat(reader, cid, file)))[0]
  const fetchByBitswap = await serveByBitswap(fleet, file)
  const inTurns = { eightHosts: [] as number[], bitswap: [] as number[] }
  for (let turn = 0; turn < READS; turn++) {
    inTurns.eightHosts.push(await read('reading'))
    inTurns.bitswap.push(await fetchByBitswap())
  }

  await kill([adder, second])
  const [rebuiltAfterSeconds, whileRebuilding] = await timed('killed the adder and one more', async () => {
    const speed = await read('reading while lanes are rebuilt')
    await until('the rebuild', () => storageOf(reader).then(status => status?.hosts === HOSTS - 2 && status.lanesAtRisk === 0), REBUILD_MS)
    return speed
  })
  await kill([third, fourth])
  const fourHosts = await read('reading from the last four')
  await kill(rest)

  const peak = (processes: Watched[]): number => Math.max(...processes.map(({ peakMB }) => peakMB))
  const daemons = fleet.daemons.map(host => host.process)
  return {
    addMBps: megabytes / addSeconds,
    catMBps: { ...inTurns, whileRebuilding, fourHosts },
    rebuiltAfterSeconds,
    diskPerByte,
    peakMB: { daemon: peak(daemons), command: peak(fleet.processes.filter(other => !daemons.includes(other) && !other.child.spawnargs.includes(BITSWAP_NODE))) }
  }
}

/** Starts a Helia that has the file in memory. Each call of the result has a new Helia fetch it, and gives the MB/s. */
async function serveByBitswap (fleet: Fleet, { path, digest, megabytes }: TestFile): Promise<() => Promise<number>> {
  const { address, cid } = await fleet.spawn([BITSWAP_NODE, 'serve', path]).firstLine<{ address: string, cid: string }>()
  return async () => {
    note('fetching with Helia over bitswap')
    const fetcher = fleet.spawn([BITSWAP_NODE, 'fetch', address, cid])
    const fetched = await fetcher.firstLine<{ seconds: number, digest: string }>()
    await fetcher.kill()
    if (fetched.digest !== digest) throw new Error('Helia fetched other bytes than were added')
    return megabytes / fetched.seconds
  }
}

/** Keeps a file on eight daemons while four are killed, and compares reading it with Helia's bitswap. */
export async function storage (flags: Flags): Promise<object> {
  const { megabytes, sync } = flags
  return await Fleet.run(async fleet => {
    const file = await writeRandomFile(join(fleet.folder, 'file'), megabytes)
    await startHosts(fleet, flags, '10s')
    return { megabytes, sync, ...await measureShingle(fleet, file) }
  })
}

/** A client looks up through the daemon that adds a file, and through no other. */
export async function lookupsWhileAdding (flags: Flags): Promise<object> {
  return await Fleet.run(async fleet => {
    const file = await writeRandomFile(join(fleet.folder, 'file'), flags.megabytes)
    await startHosts(fleet, flags, '5m')
    const [adder] = fleet.daemons
    return await Bystander.run(fleet, adder, async bystander => {
      const atRest = await bystander.atRest()
      const meanwhile = await bystander.during(add(adder, file))
      return { atRest, meanwhile, p95Ratio: meanwhile.p95Ms / atRest.p95Ms }
    }, { onlyThroughFirst: true })
  })
}

interface SmallFlags extends Omit<Flags, 'megabytes'> {
  files: number
  bytes: number
}

async function measureFolder ({ daemons, folder }: Fleet, { files, bytes }: SmallFlags, name: string): Promise<object> {
  const [adder, reader] = daemons
  const [path, copy] = [join(folder, name), join(folder, `${name} again`)]
  await mkdir(path)
  for (let i = 0; i < files; i++) await appendFile(join(path, `${i}`), randomBytes(bytes))
  const before = await diskBytes(daemons)
  const [addSeconds, cid] = await timed('adding', () => add(adder, { path }))
  const diskPerFile = (await diskBytes(daemons) - before) / files
  const [getSeconds] = await timed('restoring', () => reader.command('get', cid, '--output', copy).succeeded())
  for (const file of await readdir(path)) {
    if (!(await readFile(join(path, file))).equals(await readFile(join(copy, file)))) throw new Error('"shingle get" gave other bytes than were added')
  }
  const [rmSeconds] = await timed('removing', () => adder.command('rm', cid).succeeded())
  return { filesPerSecond: { add: files / addSeconds, get: files / getSeconds, rm: files / rmSeconds }, diskPerFile }
}

/** Adds a folder of small files on eight daemons, restores it on another, and removes it. The first also founds the store, on code that is not compiled yet. */
export async function smallFiles (flags: SmallFlags): Promise<object> {
  const { files, bytes, sync } = flags
  return await Fleet.run(async fleet => {
    await startHosts(fleet, { ...flags, megabytes: 0 }, '5m')
    return { files, bytes, sync, first: await measureFolder(fleet, flags, 'first'), second: await measureFolder(fleet, flags, 'second') }
  })
}

/** Swaps the disk of one host after another, and times another host's status from the moment that the empty one is ready. */
export async function diskSwap (flags: Flags): Promise<object> {
  return await Fleet.run(async fleet => {
    const file = await writeRandomFile(join(fleet.folder, 'file'), flags.megabytes)
    const inits = await startHosts(fleet, flags, '5m')
    const [witness, ...others] = fleet.daemons
    const cid = await add(witness, file)
    const swaps = []
    for (const [at, old] of others.entries()) {
      await until('"safe"', async () => (await storageOf(witness))?.state === 'safe')
      const heldMB = ((await storageOf(old))?.host?.used ?? 0) / MB
      if (heldMB === 0) continue
      await kill([old])
      await until('the silence to show', async () => (await storageOf(witness))?.state === 'at-risk')
      const { readyAt } = await fleet.add(inits[at + 1])
      const since = async (what: string, shows: (status: BlockstoreStatus) => boolean): Promise<number> => {
        await until(what, async () => await storageOf(witness).then(status => status !== undefined && shows(status)))
        return (performance.now() - readyAt) / 1000
      }
      const namedSeconds = await since('the empty host to be named', ({ state, concerns }) => {
        if (state === 'safe') throw new Error('the status went from "silent" to "safe". Use more --megabytes, as the host was filled between two readings')
        return concerns.some(({ host, cause }) => host === old.identity.peerId && cause === 'incomplete')
      })
      swaps.push({ heldMB, namedSeconds, safeSeconds: await since('"safe"', ({ state }) => state === 'safe') })
    }
    await cat(witness, cid, file)
    return { megabytes: flags.megabytes, swaps }
  })
}
