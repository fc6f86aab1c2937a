import { identify } from '@libp2p/identify'
import { stop } from '@libp2p/interface'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { shingleDHT } from '@shingle/dht'
import { firstProvider, noProvider, provide } from '../calls.ts'
import { DEFAULT_UPKEEP, createHost } from '../host.ts'
import { NAMESPACE, VALUE_BYTES, provideEach } from './participant.ts'
import { hostOf } from './relay.ts'
import { WireTap } from './wire-tap.ts'
import type { Participant } from './participant.ts'
import type { Plan } from './plan.ts'
import type { Traffic } from './wire-tap.ts'
import type { TimedCall } from '../statistics.ts'
import type { AbortOptions, Libp2p } from '@libp2p/interface'
import type { ShingleDHT } from '@shingle/dht'
import type { ServiceFactoryMap } from 'libp2p'
import type { CID } from 'multiformats/cid'

const DAY_MS = 86_400_000
/** On a busy machine, the other joins can keep a handshake waiting until it times out. */
const DIAL_ATTEMPTS = 3

const validators = {
  async [NAMESPACE] (_key: Uint8Array, value: Uint8Array): Promise<void> {
    if (value.length !== VALUE_BYTES) throw new Error('not a benchmark value')
  }
}
const selectors = { [NAMESPACE]: () => 0 }

function servicesOf (router: Plan['router']): ServiceFactoryMap {
  if (router === 'shingle') return { identify: identify(), dht: shingleDHT({ clientMode: false, validators, selectors }) }
  // By default it would also wait a second before it joins.
  const dht = kadDHT({ clientMode: false, peerInfoMapper: passthroughMapper, validators, selectors, initialQuerySelfInterval: 0, querySelfInterval: DAY_MS })
  return { identify: identify(), ping: ping(), dht } as unknown as ServiceFactoryMap
}

/** A node with kad-dht or Shingle. Every call but Shingle's bulk one goes through libp2p's own interfaces. */
export class Libp2pNode implements Participant {
  private constructor (readonly name: string, readonly node: Libp2p, private readonly tap: WireTap, readonly shingle: ShingleDHT | undefined) {}

  static async start (name: string, index: number, { router, relayPorts, defaults }: Plan, traffic: Traffic): Promise<Libp2pNode> {
    const tap = new WireTap(traffic)
    const port = relayPorts?.[index]
    const node = await createHost(name, {
      ...defaults === true && DEFAULT_UPKEEP,
      addresses: port === undefined
        ? { listen: ['/ip4/127.0.0.1/tcp/0'] }
        : { listen: [`/ip4/${hostOf(index)}/tcp/${port}`], announce: [`/ip4/127.0.0.1/tcp/${port}`] },
      connectionProtector: () => tap,
      connectionGater: { denyDialPeer: () => tap.silent },
      services: servicesOf(router)
    }, port === undefined ? undefined : hostOf(index))
    // Every node's five-minute refresh would be billed to whichever call it met. No option turns it off.
    if (router === 'kad') (node.services.dht as { routingTableRefresh: { stop(): void } }).routingTableRefresh.stop()
    return new Libp2pNode(name, node, tap, router === 'shingle' ? node.services.dht as ShingleDHT : undefined)
  }

  get id (): string {
    return this.node.peerId.toString()
  }

  get bulkKeysPerSample (): number {
    return this.shingle === undefined ? 1 : 1000
  }

  async join (contact: this | undefined): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        if (contact !== undefined) await this.node.dial(contact.node.getMultiaddrs())
        return
      } catch (cause) {
        if (attempt === DIAL_ATTEMPTS) throw new Error(`A new node failed ${attempt} times to dial its first contact. Is the machine overloaded?`, { cause })
      }
    }
  }

  silence (): void {
    this.tap.silent = true
    // Nobody hears its goodbyes. Left running, it would spend the living nodes' CPU on finding everyone dead.
    stop(this.node.services.dht).catch(() => {})
  }

  provide (cid: CID): TimedCall {
    return provide(this.node, cid)
  }

  async provideAll (cids: IterableIterator<CID>, signal: AbortSignal): Promise<void> {
    if (this.shingle === undefined) return await provideEach(this, cids, signal)
    const { failed } = await this.shingle.provideMany(cids, { signal })
    if (failed.length > 0) throw failed[0].error
  }

  firstProvider (cid: CID, provider: this): TimedCall {
    return firstProvider(this.node, cid, provider.node.peerId)
  }

  noProvider (cid: CID): TimedCall {
    return noProvider(this.node, cid)
  }

  findPeer (peer: this): TimedCall {
    return async options => (await this.node.peerRouting.findPeer(peer.node.peerId, options)).multiaddrs.length > 0
  }

  put (key: Uint8Array, value: Uint8Array, options: AbortOptions): Promise<void> {
    return this.node.contentRouting.put(key, value, options)
  }

  get (key: Uint8Array, options: AbortOptions): Promise<Uint8Array> {
    return this.node.contentRouting.get(key, options)
  }
}
