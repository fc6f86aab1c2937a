import { spawn } from 'node:child_process'
import type { ChildProcessWithoutNullStreams } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { expect } from 'chai'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'

/** The built command. Set TEST_SHINGLE_BIN to run these tests on an installed one, and TEST_SHINGLE_NODE for another Node. */
export const BIN = process.env.TEST_SHINGLE_BIN ?? fileURLToPath(new URL('../../apps/node/dist/bin.js', import.meta.url))
export const NODE = process.env.TEST_SHINGLE_NODE ?? process.execPath

export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

export const cidOf = (text: string) => CID.createV1(0x70, create(0x12, createHash('sha256').update(text).digest()))

/** Polls until the check neither throws nor returns false or undefined. */
export async function eventually<T> (check: () => T | Promise<T>, timeoutMs = 45_000): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeoutMs
  for (let pauseMs = 20; ; pauseMs = Math.min(250, 2 * pauseMs)) {
    try {
      const result = await check()
      if (result !== false && result != null) return result
      throw new Error(`Never came true: ${check}`)
    } catch (error) {
      if (Date.now() > deadline) throw error
    }
    await sleep(pauseMs)
  }
}

export async function succeeds (running: Promise<Run>): Promise<Run> {
  const run = await running
  expect(run.code, run.stderr).to.equal(0)
  return run
}

/** The bytes of each file below a folder, and null for each folder. */
export function filesIn (folder: string): Record<string, Buffer | null> {
  const contentOf = (path: string) => statSync(path).isDirectory() ? null : readFileSync(path)
  return Object.fromEntries(readdirSync(folder, { recursive: true, encoding: 'utf8' }).map(name => [name, contentOf(join(folder, name))]))
}

/** A loopback port that nothing listens on. */
export async function freePort (): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

export interface RunOptions {
  /** Standard input, which is then closed. With `open` it is left for the test to write. */
  input?: string | Uint8Array
  open?: boolean
  env?: Record<string, string>
  /** A command that runs ours, such as `nsenter`. */
  through?: string[]
  /** Another `shingle` than the one built here, as a command line. */
  shingle?: string[]
  cwd?: string
}

/** A running or finished process, and all that it has printed. */
export class Run {
  readonly child: ChildProcessWithoutNullStreams
  readonly finished: Promise<this>
  readonly #chunks: Buffer[] = []
  stderr = ''
  /** The exit code, or the signal that ended it. */
  code?: number | string

  constructor ([command, ...args]: string[], { input, open, env, cwd }: RunOptions = {}) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SHINGLE_'))
    this.child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } })
    this.child.stdout.on('data', chunk => this.#chunks.push(chunk))
    this.child.stderr.setEncoding('utf8').on('data', text => { this.stderr += text })
    this.child.stdin.on('error', () => {})
    if (!open) this.child.stdin.end(input)
    this.finished = once(this.child, 'close').then(([code, signal]) => {
      this.code = code ?? signal
      return this
    })
  }

  get bytes () { return Buffer.concat(this.#chunks) }
  get stdout () { return this.bytes.toString() }
  get json () { return JSON.parse(this.stdout) }

  async printed (pattern: RegExp, stream: 'stdout' | 'stderr' = 'stdout'): Promise<RegExpExecArray> {
    await eventually(() => this.code !== undefined || pattern.test(this[stream])).catch(() => {})
    const match = pattern.exec(this[stream])
    if (match === null) throw new Error(`No ${pattern} on ${stream} (exit ${this.code}):\n${this.stdout.slice(-2000)}\n${this.stderr.slice(-2000)}`)
    return match
  }

  async kill (signal: NodeJS.Signals = 'SIGKILL'): Promise<this> {
    this.child.kill(signal)
    return this.finished
  }
}

export interface DaemonOptions extends RunOptions {
  /** A new folder by default. Give a stopped daemon's to restart it. */
  repo?: string
  /** Another daemon or an address. A daemon is waited for until it has joined. */
  join?: Daemon | string
  /** The default is a free loopback port. */
  listen?: string | false
  args?: string[]
}

export interface Daemon {
  repo: string
  peerId: string
  addresses: string[]
  api: string
  token: string
  process: Run
  /** Runs a command against this daemon, to its end. */
  run(...args: string[]): Promise<Run>
  start(args: string[], options?: RunOptions): Run
  status(): Promise<any>
}

/** Starts `shingle` processes on loopback, in folders of their own, and ends them all on `stop`. */
export class Daemons {
  readonly #runs: Run[] = []
  readonly #folders: string[] = []
  readonly #cleanUps: Array<() => void> = []

  folder (): string {
    this.#folders.push(mkdtempSync(join(tmpdir(), 'shingle-')))
    return this.#folders.at(-1)!
  }

  spawn (args: string[], options: RunOptions = {}): Run {
    this.#runs.push(new Run([...options.through ?? [], ...options.shingle ?? [NODE, BIN], ...args], options))
    return this.#runs.at(-1)!
  }

  async run (...args: string[]): Promise<Run> {
    return this.spawn(args).finished
  }

  /** Starts a daemon that may never become ready. */
  launch ({ repo = this.folder(), join: contact, listen = LOOPBACK, args = [], ...options }: DaemonOptions = {}): Run {
    const bootstrap = contact === undefined ? [] : ['--bootstrap', typeof contact === 'string' ? contact : contact.addresses[0]]
    return this.spawn(['daemon', '--repo', repo, '--api', '127.0.0.1:0', ...listen === false ? ['--no-listen'] : ['--listen', listen], ...bootstrap, ...args], options)
  }

  async start ({ repo = this.folder(), args = [], ...options }: DaemonOptions = {}): Promise<Daemon> {
    const running = this.launch({ ...options, repo, args: ['--json', ...args] })
    const [line] = await running.printed(/^.*\n/)
    const daemon: Daemon = {
      ...JSON.parse(line),
      repo,
      token: readFileSync(join(repo, 'token'), 'utf8').trim(),
      process: running,
      start: (args, more) => this.spawn(['--repo', repo, ...args], { shingle: options.shingle, ...more }),
      run: async (...args) => daemon.start(args).finished,
      status: async () => (await fetch(`${daemon.api}/api/v1/status`)).json()
    }
    if (typeof options.join === 'object') await eventually(async () => (await daemon.status()).joined)
    return daemon
  }

  /** Servers that all know each other. For up to eight, each holds every record. */
  async network (size: number, args: string[] = []): Promise<Daemon[]> {
    const first = await this.start({ args })
    const all = [first, ...await Promise.all(Array.from({ length: size - 1 }, async () => this.start({ join: first, args })))]
    for (const daemon of all) {
      await eventually(async () => {
        const { mode, neighbours, fetching } = await daemon.status()
        return mode === 'server' && neighbours >= Math.min(size - 1, 7) && !fetching
      })
    }
    return all
  }

  onStop (cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp)
  }

  async stop (): Promise<void> {
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp()
    await Promise.all(this.#runs.splice(0).map(async run => run.kill()))
    for (const folder of this.#folders.splice(0)) rmSync(folder, { recursive: true, force: true })
  }
}
