import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import type { ChildProcessByStdio } from 'node:child_process'
import type { Readable } from 'node:stream'

const SAMPLE_MS = 100
/** Linux counts a process's CPU time in hundredths of a second. */
const MS_PER_TICK = 10

export interface Launch {
  /** By default Node. */
  program?: string
  env?: Record<string, string>
}

/** A process whose memory and CPU time are watched. */
export class Watched {
  readonly child: ChildProcessByStdio<null, Readable, Readable>
  private readonly closed: Promise<unknown[]>
  private peakBytes = 0
  private errors = ''

  constructor (private readonly args: string[], { program = process.execPath, env: added }: Launch = {}) {
    // The caller's own settings could point a daemon at a real network.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SHINGLE_')))
    this.child = spawn(program, args, { env: { ...env, ...added }, stdio: ['ignore', 'pipe', 'pipe'] })
    this.child.stderr.on('data', chunk => { this.errors = (this.errors + chunk).slice(-2000) })
    const sampler = setInterval(() => this.sample(), SAMPLE_MS)
    this.closed = once(this.child, 'close').finally(() => clearInterval(sampler))
  }

  get running (): boolean {
    return this.child.exitCode === null && this.child.signalCode === null
  }

  /** The most memory that it has had resident, mapped files included. */
  get peakMB (): number {
    this.sample()
    return Math.round(this.peakBytes / 1e6)
  }

  get cpuMs (): number {
    const [user, system] = this.proc('stat').replace(/^.*\) /, '').split(' ').slice(11, 13).map(Number)
    return MS_PER_TICK * (user + system)
  }

  async firstLine<T> (): Promise<T> {
    const line = await createInterface(this.child.stdout)[Symbol.asyncIterator]().next()
    if (line.done !== true) return JSON.parse(line.value) as T
    await this.succeeded()
    throw new Error(`${this.args.join(' ')} printed nothing`)
  }

  async succeeded (): Promise<void> {
    this.child.stdout.resume()
    const [code] = await this.closed
    if (code !== 0) throw new Error(`${this.args.join(' ')} failed: ${this.errors}`)
  }

  async kill (signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    this.sample()
    this.child.kill(signal)
    this.child.stdout.resume()
    await this.closed
  }

  private sample (): void {
    if (this.running) this.peakBytes = Math.max(this.peakBytes, 1024 * Number(/VmHWM:\s*(\d+)/.exec(this.proc('status'))?.[1] ?? 0))
  }

  private proc (file: string): string {
    return readFileSync(`/proc/${this.child.pid}/${file}`, 'utf8')
  }
}
