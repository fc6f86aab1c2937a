import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { createWriteStream, readFileSync, rmSync } from 'node:fs'
import { mkdtemp } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { cidsOf } from '../calls.ts'
import type { Status } from '@shingle/dht'
import type { ChildProcess } from 'node:child_process'

const COMMAND = fileURLToPath(new URL('../../../../node/dist/bin.js', import.meta.url))
const WAIT_MS = 120_000
const PROVIDE_TIMEOUT_MS = 3_600_000
/** Linux counts a process's CPU time in hundredths of a second. */
const MS_PER_TICK = 10

interface Identity {
  peerId: string
  addresses: string[]
  api: string
}

export async function until (what: string, condition: () => Promise<boolean>): Promise<void> {
  for (const deadline = performance.now() + WAIT_MS; !await condition(); await sleep(100)) {
    if (performance.now() > deadline) throw new Error(`waited ${WAIT_MS / 1000} s for ${what}`)
  }
}

/** A `shingle daemon` process, driven as an operator would drive it. */
export class Daemon {
  constructor (private readonly child: ChildProcess, private readonly repo: string, readonly identity: Identity) {}

  get running (): boolean {
    return this.child.exitCode === null && this.child.signalCode === null
  }

  /** The most memory that it has had resident, mapped files included. */
  get peakMB (): number {
    return Number(/VmHWM:\s*(\d+)/.exec(this.proc('status'))?.[1]) * 1024 / 1e6
  }

  get cpuMs (): number {
    const [user, system] = this.proc('stat').replace(/^.*\) /, '').split(' ').slice(11, 13).map(Number)
    return MS_PER_TICK * (user + system)
  }

  async status (): Promise<Omit<Status, 'peers'>> {
    return await (await fetch(`${this.identity.api}/api/v1/status`, { signal: AbortSignal.timeout(WAIT_MS) })).json()
  }

  /** Runs `shingle provide --file`, which fails if any key does. */
  async provide (list: string): Promise<void> {
    await promisify(execFile)(process.execPath, [COMMAND, 'provide', '--file', list, '--repo', this.repo], { timeout: PROVIDE_TIMEOUT_MS })
  }

  private proc (file: string): string {
    return readFileSync(`/proc/${this.child.pid}/${file}`, 'utf8')
  }
}

/** Daemons on loopback, with their repos in a temporary folder. */
export class Fleet {
  readonly daemons: Daemon[] = []
  private readonly children: ChildProcess[] = []

  private constructor (private readonly folder: string) {}

  /** The daemons and their files are gone when the work ends, also if this process is ended first. */
  static async run<T> (work: (fleet: Fleet) => Promise<T>): Promise<T> {
    if (process.platform !== 'linux') throw new Error("this benchmark reads the daemons' memory and CPU time from /proc, so it needs Linux")
    const fleet = new Fleet(await mkdtemp(join(tmpdir(), 'shingle-bench-')))
    const remove = (): void => fleet.remove()
    process.once('exit', remove)
    try {
      return await work(fleet)
    } finally {
      process.off('exit', remove)
      remove()
    }
  }

  /** Starts a daemon, and waits until it has joined the first. */
  async add (role: 'server' | 'client', nodeFlags: string[] = []): Promise<Daemon> {
    const repo = join(this.folder, `repo-${this.children.length}`)
    const contact = this.daemons.at(0)?.identity.addresses[0]
    const flags = ['--json', '--repo', repo, '--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0', role === 'client' ? '--client' : '--no-client']
    // The caller's own settings could point the daemon at a real network.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SHINGLE_')))
    const child = spawn(process.execPath, [...nodeFlags, COMMAND, 'daemon', ...flags, ...contact === undefined ? [] : ['--bootstrap', contact]], { env, stdio: ['ignore', 'pipe', 'pipe'] })
    this.children.push(child)
    let log = ''
    child.stderr.on('data', text => { log = (log + String(text)).slice(-2000) })
    const [line] = await Promise.race([once(createInterface(child.stdout), 'line', { signal: AbortSignal.timeout(WAIT_MS) }), once(child, 'close')])
    if (typeof line !== 'string') throw new Error(`a daemon did not start: ${log}`)

    const daemon = new Daemon(child, repo, JSON.parse(line))
    this.daemons.push(daemon)
    if (contact !== undefined) await until('a daemon to join', () => daemon.status().then(({ joined, fetching }) => joined && !fetching))
    return daemon
  }

  /** Writes the CIDs of `cidsOf` to a file, and returns its path. */
  async writeList (name: string, count: number): Promise<string> {
    const path = join(this.folder, `${name}.txt`)
    await pipeline(function * () {
      for (const cid of cidsOf(name, count)) yield `${cid.toString()}\n`
    }, createWriteStream(path))
    return path
  }

  private remove (): void {
    for (const child of this.children) child.kill('SIGKILL')
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 })
  }
}
