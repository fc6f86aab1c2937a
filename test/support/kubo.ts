import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Run } from './daemons.ts'

/** Never taken from the PATH, where an older Kubo may lack the settings that the docs give. */
export const kuboPath = process.env.KUBO

export function skipWithoutKubo (context): void {
  if (kuboPath !== undefined) return
  console.log('    skipped: no Kubo. Name its ipfs program in KUBO.')
  context.skip()
}

/** The first shell block under a heading of the docs. */
export function documentedScript (page: string, heading: string): string {
  const docs = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8')
  return /```sh\n([^`]+)```/.exec(docs.split(`# ${heading}\n`)[1])![1]
}

async function outputOf (run: Run): Promise<string> {
  const { code, stdout, stderr } = await run.finished
  if (code !== 0) throw new Error(`Kubo exited with ${code}: ${stderr}`)
  return stdout.trim()
}

/** A Kubo daemon in a folder of its own, which routes through one of ours. */
export class Kubo {
  readonly #env: Record<string, string>
  readonly #through: string[]
  #daemon?: Run

  constructor (folder: string, through: string[] = []) {
    this.#through = through
    this.#env = { IPFS_PATH: folder, IPFS_TELEMETRY: 'off' }
  }

  /** Through a daemon's HTTP API. */
  async start (api: string): Promise<void> {
    await this.#start(documentedScript('http-api.md', 'From Kubo').replaceAll('http://127.0.0.1:5080', api))
  }

  /** Through a kad gateway. `more` are further commands for its set-up. */
  async startAsKadClient (gateway: string, { swarmKey, more = '' }: { swarmKey?: Uint8Array, more?: string } = {}): Promise<void> {
    await this.#start(documentedScript('kad-gateway.md', 'Kubo').replace(/\/dns4\/gateway1[^"]+/, gateway) + more, swarmKey)
  }

  get env () { return this.#env }

  spawn (args: string[], input?: string | Uint8Array): Run {
    return new Run([...this.#through, kuboPath!, '--timeout', '60s', ...args], { env: this.#env, input })
  }

  async run (args: string[], input?: string | Uint8Array): Promise<string> {
    return outputOf(this.spawn(args, input))
  }

  async restart (settings: string): Promise<void> {
    await this.#daemon?.kill('SIGTERM')
    await outputOf(new Run(['sh', '-ec', `ipfs () { command "$KUBO" "$@"; }\n${settings}`], { env: this.#env }))
    this.#daemon = new Run([...this.#through, kuboPath!, 'daemon'], { env: this.#env })
    await this.#daemon.printed(/Daemon is ready/)
  }

  async stop (): Promise<void> {
    await this.#daemon?.kill()
  }

  async #start (settings: string, swarmKey?: Uint8Array): Promise<void> {
    // This profile listens on loopback, and turns off bootstrap peers, mDNS and remote configuration.
    await this.run(['init', '--profile', 'test'])
    if (swarmKey !== undefined) writeFileSync(join(this.#env.IPFS_PATH, 'swarm.key'), swarmKey)
    await this.restart(settings)
  }
}
