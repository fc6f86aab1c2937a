// The same application as test/support/topic-peer.ts, on hyperswarm. It is always given its bootstrap nodes, so it dials no public one.
import { hash } from 'node:crypto'
import { once } from 'node:events'
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import { obey } from '../test/support/commanded.ts'

const keyOf = name => hash('sha256', name, 'buffer')
let swarm, socket

obey({
  describe: () => ({}),

  async serve ({ ip, bootstrap }) {
    const node = bootstrap.length === 0 ? DHT.bootstrapper(4080, ip) : new DHT({ bootstrap, ephemeral: false, firewalled: false })
    await node.fullyBootstrapped()
  },

  async join ({ name, waits, bootstrap }) {
    const startedAt = performance.now()
    swarm = new Hyperswarm({ bootstrap })
    const first = Promise.withResolvers()
    swarm.on('connection', connection => {
      socket = connection.on('error', () => {})
      connection.on('data', data => {
        first.resolve(performance.now() - startedAt)
        if (data.toString('latin1', 0, 3) === 'end') connection.write('all')
      })
      connection.write('hello')
    })
    const discovery = swarm.join(keyOf(name))
    return await (waits ? first.promise : discovery.flushed().then(() => {}))
  },

  async crowd ({ name, bootstrap, count }) {
    for (let i = 0; i < count; i++) await new Hyperswarm({ bootstrap }).join(keyOf(name), { client: false }).flushed()
  },

  leave: async () => await swarm.destroy(),

  async send (bytes) {
    const startedAt = performance.now()
    for (let sent = 0; sent < bytes; sent += 2 ** 16) if (!socket.write(Buffer.alloc(2 ** 16))) await once(socket, 'drain')
    socket.write('end')
    await once(socket, 'data')
    return { rate: bytes / 1000 / (performance.now() - startedAt), isDirect: true }
  }
})
process.on('disconnect', () => process.exit())
