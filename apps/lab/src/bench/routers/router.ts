import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { shingleDHT } from '@shingle/dht'
import type { RouterName } from './plan.ts'
import type { Libp2p } from '@libp2p/interface'
import type { ShingleDHT } from '@shingle/dht'
import type { ServiceFactoryMap } from 'libp2p'
import type { CID } from 'multiformats/cid'

export const NAMESPACE = 'bench'
export const VALUE_BYTES = 256

/** As many as kad-dht's own reprovider runs at once. */
const KAD_PROVIDES_AT_ONCE = 10
const DAY_MS = 86_400_000

const validators = {
  async [NAMESPACE] (_key: Uint8Array, value: Uint8Array): Promise<void> {
    if (value.length !== VALUE_BYTES) throw new Error('not a benchmark value')
  }
}
const selectors = { [NAMESPACE]: () => 0 }

/** All that differs between the routers. Everything else goes through libp2p's own interfaces. */
export interface Router {
  services(): ServiceFactoryMap
  started?(node: Libp2p): void
  /** Enough keys for some seconds of work, for each of the plan's samples. */
  bulkKeysPerSample: number
  provideAll(node: Libp2p, cids: IterableIterator<CID>, signal: AbortSignal): Promise<void>
}

export const shingleOf = (node: Libp2p): ShingleDHT => node.services.dht as ShingleDHT

const kad: Router = {
  services: () => ({
    identify: identify(),
    ping: ping(),
    // By default it would also wait a second before it joins.
    dht: kadDHT({ clientMode: false, peerInfoMapper: passthroughMapper, validators, selectors, initialQuerySelfInterval: 0, querySelfInterval: DAY_MS })
  }) as unknown as ServiceFactoryMap,
  // Every node's five-minute refresh would be billed to whichever call it met. No option turns it off.
  started: node => (node.services.dht as { routingTableRefresh: { stop(): void } }).routingTableRefresh.stop(),
  bulkKeysPerSample: 1,
  async provideAll (node, cids, signal) {
    await Promise.all(Array.from({ length: KAD_PROVIDES_AT_ONCE }, async () => {
      for (const cid of cids) await node.contentRouting.provide(cid, { signal })
    }))
  }
}

const shingle: Router = {
  services: () => ({ identify: identify(), dht: shingleDHT({ clientMode: false, validators, selectors }) }),
  bulkKeysPerSample: 1000,
  async provideAll (node, cids, signal) {
    const { failed } = await shingleOf(node).provideMany(cids, { signal })
    if (failed.length > 0) throw failed[0].error
  }
}

export const routers: Record<RouterName, Router> = { kad, shingle }
