// An application on `libp2pDefaults` and gossipsub, run as a child process.
import { setTimeout as sleep } from 'node:timers/promises'
import { libp2pDefaults } from '@shingle/defaults'
import { topicCid } from '@shingle/dht'
import { gossipsub } from '@libp2p/gossipsub'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { obey } from './commanded.ts'
import { eventually } from './nodes.ts'

const SINK = '/test/sink'
const heard: string[] = []
let node, topic

async function start ({ bootstrap, swarmKey }) {
  node = await createLibp2p(libp2pDefaults({ bootstrap, swarmKey: swarmKey && Buffer.from(swarmKey), services: { pubsub: gossipsub() } }))
  await node.handle(SINK, async stream => {
    let bytes = 0
    for await (const chunk of stream) bytes += chunk.byteLength
    stream.send(Buffer.from(`${bytes}`))
    await stream.close()
  })
}

obey({
  describe: () => ({ id: node?.peerId.toString(), addresses: node?.getMultiaddrs().map(String) }),
  start,

  /** Greets each newcomer. With `waits`, it resolves at the first message, to the time since the node was started. */
  async join ({ name, waits, ...init }) {
    const startedAt = performance.now()
    await start(init)
    const { pubsub, dht } = node.services
    const first = Promise.withResolvers()
    pubsub.addEventListener('message', ({ detail }) => {
      heard.push(Buffer.from(detail.data).toString())
      first.resolve(performance.now() - startedAt)
    })
    pubsub.addEventListener('subscription-change', async ({ detail: { peerId } }) => {
      // A peer's subscription can arrive before our own stream to it is open, and gossipsub then leaves it out.
      const greet = async () => (await pubsub.publish(name, Buffer.from('hello'))).recipients.some(id => id.equals(peerId))
      do await sleep(2); while (pubsub.getSubscribers(name).some(id => id.equals(peerId)) && !await greet().catch(() => false))
    })
    pubsub.subscribe(name)
    topic = await dht.joinTopic(name)
    if (waits) return await first.promise
  },

  /** Makes the records of many members, which do not dial each other. */
  async crowd ({ name, bootstrap, count }) {
    for (let i = 0; i < count; i++) {
      const member = await createLibp2p(libp2pDefaults({ bootstrap }))
      await eventually(() => member.getMultiaddrs().some(address => address.toString().includes('p2p-circuit')))
      await member.services.dht.provide(topicCid(name), { ttlMs: 3 * 3_600_000 })
    }
  },

  /** Resolves to megabytes a second, and whether they went directly. */
  async send (bytes) {
    const connection = await node.dial(node.services.pubsub.getPeers()[0])
    const startedAt = performance.now()
    const stream = await connection.newStream(SINK)
    for (let sent = 0; sent < bytes; sent += 2 ** 16) if (!stream.send(new Uint8Array(2 ** 16))) await stream.onDrain()
    await stream.close()
    const [answer] = await Array.fromAsync<any>(stream)
    if (Number(Buffer.from(answer?.subarray() ?? [])) < bytes) throw new Error('Not all of it arrived')
    return { rate: bytes / 1000 / (performance.now() - startedAt), isDirect: connection.direct }
  },

  dial: async address => (await node.dial(multiaddr(address), { force: true, signal: AbortSignal.timeout(5000) })).direct,
  publish: async (name, text) => { await node.services.pubsub.publish(name, Buffer.from(text)) },
  leave: async () => await node.stop(),
  heard: () => heard,
  peers: () => topic.peers().map(String)
})
process.on('disconnect', () => process.exit())
