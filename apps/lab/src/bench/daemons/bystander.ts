import { setTimeout as sleep } from 'node:timers/promises'
import { identify } from '@libp2p/identify'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { shingleDHT } from '@shingle/dht'
import { cidOf, firstProvider } from '../calls.ts'
import { createHost } from '../host.ts'
import { timed, timingsOf } from '../statistics.ts'
import type { Daemon, Fleet } from './fleet.ts'
import type { Sample, Timings } from '../statistics.ts'
import type { Libp2p, PeerId } from '@libp2p/interface'

/** More than a holder keeps decoded, so that its answers come from the datastore. */
const KEYS = 2000
const WARM_UP_LOOKUPS = 1000
const PAUSE_MS = 20
const AT_REST_MS = 5000

/** A client that goes on looking up providers while the daemons are busy with something else. */
export class Bystander {
  private lookups = 0

  private constructor (private readonly node: Libp2p, private readonly provider: PeerId) {}

  /** `provider` announces the keys that the bystander will look for. */
  static async run<T> (fleet: Fleet, provider: Daemon, work: (bystander: Bystander) => Promise<T>, { onlyThroughFirst = false } = {}): Promise<T> {
    const connectionGater = { denyDialPeer: (peer: PeerId): boolean => onlyThroughFirst && peer.toString() !== fleet.daemons[0].identity.peerId }
    const node = await createHost('bystander', { connectionGater, services: { identify: identify(), dht: shingleDHT({ clientMode: true }) } })
    try {
      await node.dial(multiaddr(fleet.daemons[0].identity.addresses[0]))
      await provider.provide(await fleet.writeList('sought', KEYS))
      const bystander = new Bystander(node, peerIdFromString(provider.identity.peerId))
      for (let i = 0; i < WARM_UP_LOOKUPS; i++) await bystander.lookUp()
      return await work(bystander)
    } finally {
      await node.stop()
    }
  }

  async atRest (): Promise<Timings> {
    return await this.during(sleep(AT_REST_MS))
  }

  /** Rejects if the work does. */
  async during (work: Promise<unknown>): Promise<Timings> {
    const ended = new AbortController()
    work.catch(() => {}).finally(() => ended.abort())
    const samples: Sample[] = []
    do {
      await sleep(PAUSE_MS)
      samples.push(await this.lookUp())
    } while (!ended.signal.aborted)
    await work
    return timingsOf(samples)
  }

  async lookUp (name: string = `sought ${this.lookups++ % KEYS}`): Promise<Sample> {
    return await timed(firstProvider(this.node, cidOf(name), this.provider))
  }
}
