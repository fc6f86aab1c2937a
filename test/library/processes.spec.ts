import { createTestnet } from '@shingle/dht/testnet'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { NodeProcesses } from '../support/node-processes.ts'
import { Nodes, bytes, cidOf, eventually, idOf, providersOf, statusOf, text, versioned } from '../support/nodes.ts'

const HOUR_MS = 3_600_000
const LOCAL = { useNetwork: false }

describe('a node in its own process, with a datastore on disk', function () {
  this.timeout(240_000)
  const processes = new NodeProcesses()
  const extras = new Nodes()
  let network

  const lists = (node, { id }) => statusOf(node).peers.some(peer => peer.id === id)
  const linkedToAll = child => eventually(async () => {
    expect(await child.call('status')).to.include({ mode: 'server', neighbours: network.nodes.length, fetching: false })
    expect(network.nodes.every(node => lists(node, child))).to.equal(true)
  })

  async function joined () {
    network = await createTestnet({ nodes: 3, init: versioned })
    const child = await processes.start()
    await child.call('dial', network.nodes[0].getMultiaddrs()[0].toString())
    await linkedToAll(child)
    return child
  }

  /** The list of peers is saved in the background. */
  const remembersPeers = child => eventually(() => child.call('remembersPeers'))

  afterEach(async () => {
    await processes.stop()
    await extras.stop()
    await network?.stop()
  })

  it('holds every record that it acknowledged after kill -9 in the middle of writes, each time', async () => {
    const acknowledged: number[] = []
    const writer = await extras.start({ clientMode: true, ...versioned })
    let child = await processes.start()
    let next = 0

    for (const kills of [1, 2]) {
      const controller = new AbortController()
      const { signal } = controller
      await writer.dial(multiaddr(child.addresses[0]))
      const writing = Promise.allSettled(Array.from({ length: 16 }, async () => {
        for (let i = next++; ; i = next++) {
          await (i % 2 === 0 ? writer.contentRouting.provide(cidOf(`key ${i}`), { signal }) : writer.contentRouting.put(bytes(`/v/${i}`), bytes(`${i}`), { signal }))
          if (acknowledged.push(i) === 100 * kills) child.child.kill('SIGKILL')
        }
      }))
      await Promise.race([child.exited, writing])
      expect(acknowledged.length).to.be.at.least(100 * kills)
      expect(await child.exited).to.equal('SIGKILL')
      controller.abort()
      await writing

      // The only server, at a new port: what it holds can have come only from its disk.
      child = await processes.start({ folder: child.folder })
      const held = await Promise.all(acknowledged.map(i => i % 2 === 0 ? child.call('providers', `key ${i}`, LOCAL) : child.call('get', `/v/${i}`, LOCAL)))
      expect(held).to.deep.equal(acknowledged.map(i => i % 2 === 0 ? [idOf(writer)] : `${i}`))
    }
  })

  it('rejoins after kill -9 with no bootstrap list, and catches up with what it missed', async () => {
    const first = await joined()
    const [writer] = network.nodes
    await first.call('provide', 'its own')
    await writer.contentRouting.provide(cidOf('withdrawn meanwhile'))
    await remembersPeers(first)
    await first.kill()
    await writer.contentRouting.cancelReprovide(cidOf('withdrawn meanwhile'))
    await writer.contentRouting.put(bytes('/v/missed'), bytes('1'))

    const second = await processes.start({ folder: first.folder })
    await linkedToAll(second)
    expect((await second.call('status')).records.own).to.equal(1)
    await eventually(async () => {
      expect(await second.call('get', '/v/missed', LOCAL)).to.equal('1')
      expect(await second.call('providers', 'withdrawn meanwhile', LOCAL)).to.deep.equal([])
      const [{ multiaddrs }] = await Array.fromAsync<any>(writer.services.dht.findProviders(cidOf('its own')))
      expect(multiaddrs.map(address => `${address}/p2p/${first.id}`)).to.deep.equal(second.addresses)
    })
  })

  it('renews its records at a restart that comes after they have expired', async () => {
    const [server, provider] = await Promise.all([processes.start(), processes.start({ init: { clientMode: true } })])
    await provider.call('dial', server.addresses[0])
    await provider.call('provide', 'lasting')
    await provider.call('put', '/v/lasting', '1')
    await provider.call('stop')
    await Promise.all([provider.exited, server.kill()])

    const later = { clockAheadMs: 72 * HOUR_MS }
    const holder = await processes.start({ ...later, folder: server.folder, listen: [server.addresses[0].split('/p2p/')[0]] })
    expect(await holder.call('providers', 'lasting', LOCAL)).to.deep.equal([])
    await processes.start({ ...later, folder: provider.folder, init: { clientMode: true } })
    await eventually(async () => {
      expect(await holder.call('providers', 'lasting', LOCAL)).to.deep.equal([provider.id])
      expect(await holder.call('get', '/v/lasting', LOCAL)).to.equal('1')
    })
  })

  it('is gone round while suspended, and comes back by itself after it has been given up', async () => {
    const child = await joined()
    const [writer, reader] = network.nodes
    child.child.kill('SIGSTOP')
    await writer.contentRouting.put(bytes('/v/asleep'), bytes('1'))
    expect(text(await reader.contentRouting.get(bytes('/v/asleep')))).to.equal('1')
    await eventually(() => network.nodes.every(node => !lists(node, child)))

    child.child.kill('SIGCONT')
    await child.call('provide', 'awake')
    await linkedToAll(child)
    await eventually(async () => {
      expect(await child.call('get', '/v/asleep', LOCAL)).to.equal('1')
      expect(await providersOf(reader, cidOf('awake'))).to.deep.equal([child.id])
    })
  })

  it('exits by itself after stop, with a watch open and a key left to announce', async () => {
    const child = await joined()
    const watching = child.call('watch', 'nothing')
    await network.stop()
    await child.call('provide', 'unheard').catch(() => {})
    expect((await child.call('status')).records.unannounced).to.equal(1)

    await child.call('stop')
    expect(await watching).to.deep.equal([])
    expect(await child.exited).to.equal(0)
  })
})
