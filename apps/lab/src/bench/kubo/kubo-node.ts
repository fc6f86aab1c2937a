import { execFile } from 'node:child_process'
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'
import type { Fleet } from '../daemons/fleet.ts'

export interface KuboInit {
  program: string
  routing: 'dhtclient' | 'dhtserver'
  bootstrap: string[]
  /** By default it listens on any port of 127.0.0.1. */
  addresses?: { listen: string, announce: string }
}

/** A Kubo daemon on loopback, driven through its RPC API so that no command's start is timed. */
export class KuboNode {
  id = ''
  address = ''

  private constructor (private readonly api: string, readonly repo: string) {}

  static async start (fleet: Fleet, { program, routing, bootstrap, addresses }: KuboInit): Promise<KuboNode> {
    const repo = join(fleet.folder, `kubo-${fleet.processes.length}`)
    const env = { IPFS_PATH: repo, IPFS_TELEMETRY: 'off' }
    // This profile listens on loopback, and turns off bootstrap peers, mDNS and remote configuration.
    await promisify(execFile)(program, ['init', '--profile', 'test', '--empty-repo'], { env })
    const config = JSON.parse(await readFile(join(repo, 'config'), 'utf8'))
    await writeFile(join(repo, 'config'), JSON.stringify({
      ...config,
      Addresses: { ...config.Addresses, ...addresses && { Swarm: [addresses.listen], Announce: [addresses.announce] } },
      Bootstrap: bootstrap,
      Routing: { ...config.Routing, Type: routing, DelegatedRouters: [] },
      Ipns: { DelegatedPublishers: [] },
      DNS: { Resolvers: {} }
    }))
    const daemon = fleet.spawn(['daemon'], { program, env })
    for await (const line of createInterface(daemon.child.stdout)) if (line.includes('Daemon is ready')) break
    daemon.child.stdout.resume()
    if (!daemon.running) await daemon.succeeded()

    const node = new KuboNode(`http://127.0.0.1:${(await readFile(join(repo, 'api'), 'utf8')).split('/')[4].trim()}`, repo)
    const { ID, Addresses } = JSON.parse(await node.call('id'))
    return Object.assign(node, { id: ID, address: Addresses[0] })
  }

  async call (command: string, query: Record<string, string> = {}, init: RequestInit = {}): Promise<string> {
    const response = await fetch(`${this.api}/api/v0/${command}?${new URLSearchParams(query)}`, { method: 'POST', ...init })
    const text = await response.text()
    if (!response.ok) throw new Error(`Kubo's ${command} failed: ${text}`)
    return text
  }

  /** An unpinned block, which Kubo queues for providing by itself. */
  async putBlock (content: string): Promise<string> {
    const body = new FormData()
    body.set('file', new Blob([content]))
    return JSON.parse(await this.call('block/put', {}, { body })).Key
  }
}
