import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import type { ChildProcessByStdio } from 'node:child_process'
import type { Readable } from 'node:stream'

const SAMPLE_MS = 100

/** A Node process whose peak memory is watched, where the system tells it. */
export class Watched {
  static readonly all = new Set<Watched>()
  peakBytes = 0
  readonly child: ChildProcessByStdio<null, Readable, Readable>
  private readonly closed: Promise<unknown[]>
  private errors = ''

  constructor (private readonly args: string[]) {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SHINGLE_')))
    this.child = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'pipe'] })
    this.child.stderr.on('data', chunk => { this.errors = (this.errors + chunk).slice(-2000) })
    const sampler = setInterval(() => this.sample(), SAMPLE_MS)
    this.closed = once(this.child, 'close').finally(() => clearInterval(sampler))
    Watched.all.add(this)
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

  async kill (): Promise<void> {
    this.sample()
    this.child.kill('SIGKILL')
    this.child.stdout.resume()
    await this.closed
  }

  private sample (): void {
    try {
      const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))?.[1]
      this.peakBytes = Math.max(this.peakBytes, 1024 * Number(kibibytes ?? 0))
    } catch {
      // The process has ended, or this is not Linux.
    }
  }
}
