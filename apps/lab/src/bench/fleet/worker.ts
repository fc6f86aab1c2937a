// A process of the real fleet. It does what its parent's messages say.
import { setTimeout as sleep } from 'node:timers/promises'
import { identify } from '@libp2p/identify'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { shingleDHT } from '@shingle/dht'
import { fastNoise } from '@shingle/dht/fast-noise'
import { hosting } from '@shingle/dht/hosting'
import { messageOf } from '@shingle/overlay'
import { cidOf, provide } from '../calls.ts'
import { createHost, keyOf } from '../host.ts'
import { timed } from '../statistics.ts'
import { PLACED_POLL_MS, PLACED_WITHIN_MS, isPlaced, nameOf, standingOf } from './site.ts'
import type { Order } from './process-site.ts'
import type { Setup, Site } from './site.ts'
import type { Libp2p } from '@libp2p/interface'
import type { ShingleOptions } from '@shingle/dht'
import type { Host } from '@shingle/dht/hosting'
import type { Overlay } from '@shingle/overlay'

const { seed, options }: Setup = JSON.parse(process.argv[2])
const nodes: Record<number, Libp2p> = {}
let dials = 0

const routerOf = (node: number): Host => nodes[node].services.dht as Host
const overlayOf = (node: number): Overlay => routerOf(node)[hosting].session().overlay

const site: Omit<Site, 'kill'> = {
  async start (node) {
    nodes[node] = await createHost(nameOf(seed, node), {
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      connectionEncrypters: [fastNoise()],
      connectionGater: { denyOutboundConnection: () => ++dials < 0 },
      services: { identify: identify(), dht: shingleDHT({ ...options, clientMode: false }) }
    })
    return nodes[node].getMultiaddrs()[0].toString()
  },

  async join (node, contact) {
    await nodes[node].dial(multiaddr(contact))
    for (const deadline = performance.now() + PLACED_WITHIN_MS; !isPlaced(overlayOf(node)); await sleep(PLACED_POLL_MS)) {
      if (performance.now() > deadline) throw new Error(`node ${node} has not found its place`)
    }
    return routerOf(node).status().peers.length
  },

  provide: (node, key) => timed(provide(nodes[node], cidOf(key))),

  async lookUp (node, key, provider) {
    const expected = peerIdFromPrivateKey(await keyOf(nameOf(seed, provider)))
    let hops = NaN
    const onProgress: ShingleOptions['onProgress'] = event => { if (event.type === 'shingle:answer') hops = event.detail.hops }
    const sample = await timed(async ({ signal }) => {
      const providers = routerOf(node).findProviders(cidOf(key), { signal, onProgress })[Symbol.asyncIterator]()
      const { done, value } = await providers.next()
      await providers.return?.()
      return done !== true && value.id.equals(expected) && value.multiaddrs.length > 0
    })
    return { ...sample, hops }
  },

  standings: async () => Object.keys(nodes).map(Number).map(node => standingOf(node, overlayOf(node))),

  async usage () {
    const [{ user, system }, { rss, heapUsed }] = [process.cpuUsage(), process.memoryUsage()]
    return { dials, cpuMs: (user + system) / 1000, residentBytes: rss, heapBytes: heapUsed }
  }
}

process.once('disconnect', () => process.exit())
process.on('message', ({ number, method, args }: Order) => {
  (site[method] as (...args: unknown[]) => Promise<unknown>)(...args)
    .then(result => process.send?.({ number, result }), (error: unknown) => process.send?.({ number, error: messageOf(error) }))
})
