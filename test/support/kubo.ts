import { readFileSync } from 'node:fs'
import { Run } from './daemons.ts'

/** Never taken from the PATH, where an older Kubo may lack the settings that the docs give. */
export const kuboPath = process.env.KUBO

const DOCUMENTED_API = 'http://127.0.0.1:5080'

function documentedSettings (): string {
  const docs = readFileSync(new URL('../../docs/http-api.md', import.meta.url), 'utf8')
  return /### From Kubo\n[^`]*```sh\n([^`]+)```/.exec(docs)![1]
}

async function outputOf (run: Run): Promise<string> {
  const { code, stdout, stderr } = await run.finished
  if (code !== 0) throw new Error(`Kubo exited with ${code}: ${stderr}`)
  return stdout.trim()
}

/** A Kubo daemon in a folder of its own, which routes through one of ours. */
export class Kubo {
  readonly #env: Record<string, string>
  #daemon?: Run

  constructor (folder: string) {
    this.#env = { IPFS_PATH: folder, IPFS_TELEMETRY: 'off' }
  }

  async start (api: string): Promise<void> {
    // This profile listens on loopback, and turns off bootstrap peers, mDNS and remote configuration.
    await this.run(['init', '--profile', 'test'])
    const script = `ipfs () { command "$KUBO" "$@"; }\n${documentedSettings().replaceAll(DOCUMENTED_API, api)}`
    await outputOf(new Run(['sh', '-ec', script], { env: this.#env }))
    this.#daemon = new Run([kuboPath!, 'daemon'], { env: this.#env })
    await this.#daemon.printed(/Daemon is ready/)
  }

  async run (args: string[], input?: string): Promise<string> {
    return outputOf(new Run([kuboPath!, '--timeout', '60s', ...args], { env: this.#env, input }))
  }

  async stop (): Promise<void> {
    await this.#daemon?.kill()
  }
}
