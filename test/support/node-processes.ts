import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { LOOPBACK } from './nodes.ts'

const NODE = [process.execPath, '--experimental-transform-types', '--conditions=shingle-source', '--disable-warning=ExperimentalWarning']
const PROGRAM = fileURLToPath(new URL('node-process.ts', import.meta.url))

/** A running `node-process.ts`. */
export class NodeProcess {
  readonly child
  readonly folder: string
  /** The exit code, or the signal that ended it. */
  readonly exited: Promise<number | string>
  id = ''
  addresses: string[] = []
  readonly #calls = [Promise.withResolvers<any>()]

  constructor ({ through = [], program = PROGRAM, ...settings }: any) {
    const [command, ...args] = [...through, ...NODE, program, JSON.stringify(settings)]
    this.folder = settings.folder
    this.child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
    this.child.on('message', ({ number, result, error }) => error === undefined ? this.#calls[number].resolve(result) : this.#calls[number].reject(Object.assign(new Error(), error)))
    this.exited = once(this.child, 'exit').then(([code, signal]) => code ?? signal)
    this.child.on('close', () => this.#calls.forEach(({ reject }) => reject(new Error('The process has exited'))))
  }

  async ready (): Promise<this> {
    await this.#calls[0].promise
    return Object.assign(this, await this.call('describe'))
  }

  call (name: string, ...args): Promise<any> {
    const call = Promise.withResolvers()
    this.child.send([this.#calls.push(call) - 1, name, ...args], error => error && call.reject(error))
    return call.promise
  }

  async kill () {
    this.child.kill('SIGKILL')
    await this.exited
  }
}

export class NodeProcesses {
  readonly #all: NodeProcess[] = []

  /** A node's identity follows from its `folder`, so give a dead one's to restart it. `through` is a command that runs ours. */
  async start ({ folder = mkdtempSync(join(tmpdir(), 'shingle-')), ...settings }: any = {}): Promise<NodeProcess> {
    const started = new NodeProcess({ folder, listen: [LOOPBACK], ...settings })
    this.#all.push(started)
    return await started.ready()
  }

  async stop () {
    const all = this.#all.splice(0)
    await Promise.all(all.map(each => each.kill()))
    for (const { folder } of all) rmSync(folder, { recursive: true, force: true })
  }
}
