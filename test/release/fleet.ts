import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { eventually, freePort, succeeds } from '../support/daemons.ts'

export { succeeds }

/** The events of one of a daemon's own routes. */
async function eventsOf (daemon, path) {
  const events = (await (await fetch(`${daemon.api}/api/v1${path}`)).text()).trim().split('\n').map(line => JSON.parse(line))
  const error = events.at(-1).error
  if (error !== undefined && error.name !== 'NotFoundError') throw new Error(`${path}: ${error.name}: ${error.message}`)
  return events
}

export const providersAt = async (daemon, cid) => (await eventsOf(daemon, `/providers/${cid}`)).filter(({ type }) => type === 'peer').map(({ id }) => id)

export const nameAt = async (daemon, peerId, name) => (await eventsOf(daemon, `/names/${peerId}?name=${name}`)).find(({ type }) => type === 'value')?.value

export async function addFile (daemon, bytes) {
  const content = randomBytes(bytes)
  return { content, cid: (await succeeds(daemon.start(['add', '-'], { input: content }).finished)).stdout.trim() }
}

export async function expectFile (daemon, { cid, content }) {
  expect(content.equals((await succeeds(daemon.run('cat', cid))).bytes), `the bytes of ${cid}`).to.equal(true)
}

/** Hosts of a private network with a block store. Each keeps its repo and port when it is restarted, as on a machine of its own. */
export class Fleet {
  readonly hosts: any[] = []
  readonly #daemons
  readonly #key: string
  readonly #hasStore: boolean

  /** Without a store, for releases whose stores do not work together. */
  constructor (daemons, { hasStore = true } = {}) {
    this.#hasStore = hasStore
    this.#daemons = daemons
    this.#key = join(daemons.folder(), 'swarm.key')
    writeFileSync(this.#key, randomBytes(32).toString('hex'))
  }

  /** Starts host `i`, for the first time or again. */
  async start (i, shingle, contact = undefined) {
    const { repo, addresses: [address] = [`/ip4/127.0.0.1/tcp/${await freePort()}`] } = this.hosts[i] ?? {}
    const args = ['--swarm-key', this.#key, ...this.#hasStore ? ['--storage', '100MB', '--slot-size', '2 MiB', '--coding', '2+1'] : []]
    this.hosts[i] = await this.#daemons.start({ shingle, repo, listen: address.split('/p2p/')[0], join: contact, args })
    return this.hosts[i]
  }

  async startClient (shingle, repo = undefined, contact = this.hosts[0]) {
    return await this.#daemons.start({ shingle, repo, join: contact ?? undefined, args: ['--swarm-key', this.#key, '--client'] })
  }

  async grow (count, shingleOf) {
    while (this.hosts.length < count) await this.start(this.hosts.length, shingleOf(this.hosts.length), this.hosts[0])
    await this.settled()
  }

  /** As an operator would wait before the next step: every host serves, and no lane is at risk. */
  async settled () {
    for (const host of this.hosts) {
      await eventually(async () => {
        const { mode, neighbours, fetching, storage: { hosts, lanesAtRisk } } = await host.status()
        expect({ mode, neighbours, fetching, hosts, lanesAtRisk })
          .to.deep.equal({ mode: 'server', neighbours: this.hosts.length - 1, fetching: false, hosts: this.#hasStore ? this.hosts.length : 0, lanesAtRisk: 0 })
        return true
      }, 120_000)
    }
  }
}
