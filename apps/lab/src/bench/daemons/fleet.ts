import { createWriteStream, rmSync } from 'node:fs'
import { mkdir, mkdtemp, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { cidsOf } from '../calls.ts'
import { Watched } from './watched.ts'
import type { Launch } from './watched.ts'
import type { PrivateKey } from '@libp2p/interface'
import type { BlockstoreStatus } from '@shingle/blockstore'
import type { Status } from '@shingle/dht'
import type { KadGatewayStatus } from '@shingle/kad-gateway'

const COMMAND = fileURLToPath(new URL('../../../../node/dist/bin.js', import.meta.url))
const WAIT_MS = 120_000
const POLL_MS = 100

interface Identity {
  peerId: string
  addresses: string[]
  api: string
}

export interface DaemonInit {
  /** For `shingle daemon`. */
  flags?: string[]
  /** For Node itself. */
  nodeFlags?: string[]
  key?: PrivateKey
  /** That of a daemon that has ended. By default a new one. */
  repo?: string
  /** The address to join through. By default that of the fleet's first daemon, and with `null` none. */
  contact?: string | null
  /** By default any port of 127.0.0.1. */
  listen?: string
}

export async function until (what: string, condition: () => Promise<boolean>, waitMs: number = WAIT_MS): Promise<void> {
  for (const deadline = performance.now() + waitMs; !await condition(); await sleep(POLL_MS * waitMs / WAIT_MS)) {
    if (performance.now() > deadline) throw new Error(`waited ${waitMs / 1000} s for ${what}`)
  }
}

/** A `shingle daemon` process, driven as an operator would drive it. */
export class Daemon {
  readonly readyAt = performance.now()

  constructor (private readonly fleet: Fleet, readonly process: Watched, readonly repo: string, readonly identity: Identity) {}

  async get (path: string): Promise<Response> {
    return await fetch(this.identity.api + path, { signal: AbortSignal.timeout(WAIT_MS) })
  }

  async status (): Promise<Omit<Status, 'peers'> & { storage?: BlockstoreStatus, kad?: KadGatewayStatus }> {
    return await (await this.get('/api/v1/status')).json()
  }

  /** Starts a `shingle` command that talks to this daemon. */
  command (...args: string[]): Watched {
    return this.fleet.spawn([COMMAND, ...args, '--repo', this.repo])
  }

  /** Fails if any key does. */
  async provide (list: string): Promise<void> {
    await this.command('provide', '--file', list).succeeded()
  }
}

/** Daemons on loopback, with their repos in a temporary folder. */
export class Fleet {
  readonly daemons: Daemon[] = []
  readonly processes: Watched[] = []

  private constructor (readonly folder: string) {}

  /** The processes and their files are gone when the work ends, also if this process is ended first. */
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

  spawn (args: string[], launch?: Launch): Watched {
    const watched = new Watched(args, launch)
    this.processes.push(watched)
    return watched
  }

  /** Starts a daemon, and waits until it has joined. */
  async add (init: DaemonInit = {}): Promise<Daemon> {
    const { contact = this.daemons.at(0)?.identity.addresses[0] ?? null } = init
    const daemon = await this.start({ ...init, contact })
    if (contact !== null) await until('a daemon to join', () => daemon.status().then(({ joined, fetching }) => joined && !fetching))
    return daemon
  }

  /** Resolves as soon as it says that it is ready. */
  async start (init: DaemonInit): Promise<Daemon> {
    const { flags = [], nodeFlags = [], key, contact = null, listen = '/ip4/127.0.0.1/tcp/0', repo = join(this.folder, `repo-${this.processes.length}`) } = init
    if (key !== undefined) {
      await mkdir(repo)
      await writeFile(join(repo, 'identity'), privateKeyToProtobuf(key))
    }
    const onLoopback = ['--listen', listen, '--api', '127.0.0.1:0', ...contact === null ? [] : ['--bootstrap', contact]]
    const watched = this.spawn([...nodeFlags, COMMAND, 'daemon', '--json', '--repo', repo, ...onLoopback, ...flags])
    const daemon = new Daemon(this, watched, repo, await watched.firstLine())
    this.daemons.push(daemon)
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
    for (const { child } of this.processes) child.kill('SIGKILL')
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 })
  }
}

export const SERVER: DaemonInit = { flags: ['--no-client'] }
export const CLIENT: DaemonInit = { flags: ['--client'] }
