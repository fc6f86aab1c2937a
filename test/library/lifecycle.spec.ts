import { generateKeyPair } from '@libp2p/crypto/keys'
import { createTestnet } from '@shingle/dht/testnet'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { Key } from 'interface-datastore'
import { LOOPBACK, Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, meshed, providersOf, statusOf, text } from '../support/nodes.ts'

describe('the life of a node', () => {
  const extras = new Nodes()
  let network

  beforeEach(async () => { network = await createTestnet({ nodes: 3 }) })

  afterEach(async () => {
    await extras.stop()
    await network.stop()
  })

  it('refuses calls before the start and after the stop, and still reports its status', async () => {
    const node = await extras.start({}, { start: false })
    for (let round = 0; round < 2; round++) {
      expect(await failureOf(node.services.dht.provide(cidOf('early')))).to.include({ name: 'NotStartedError' })
      expect(await failureOf(providersOf(node, cidOf('early')))).to.include({ name: 'NotStartedError' })
      expect(statusOf(node)).to.include({ joined: false, neighbours: 0 })
      await node.start()
      await node.dial(network.nodes[0].getMultiaddrs())
      await eventually(() => statusOf(node).joined)
      await node.stop()
    }
  })

  it('sets no timer until it starts, and leaves none after a start that fails', async () => {
    const datastore = new MemoryDatastore()
    await datastore.put(new Key('/shingle/format'), bytes('99'))
    const node = await extras.start({}, { datastore, start: false })
    const timers = () => node.services.dht.session.clock.timers.size
    await node.services.dht.setMode('server')
    statusOf(node)
    expect(timers()).to.equal(0)

    expect(await failureOf(node.start())).to.include({ name: 'StorageError' })
    expect(timers()).to.equal(0)
  })

  it('rejects the calls under way and ends the watches when it stops', async () => {
    const lone = await extras.start()
    const providing = failureOf(lone.contentRouting.provide(cidOf('cut short')))
    const watching = Array.fromAsync(lone.services.dht.watchProviders(cidOf('cut short')))
    await lone.stop()

    expect(await providing).to.include({ name: 'AbortError' })
    expect(await watching).to.deep.equal([])
  })

  it('rejoins by itself after stop and start, and is found at its new port', async () => {
    const [, reader, node] = network.nodes
    await node.contentRouting.provide(cidOf('before'))
    await node.stop()
    await node.start()
    await node.contentRouting.provide(cidOf('after'))

    await meshed(network.nodes)
    expect(statusOf(node).records.own).to.equal(2)
    await eventually(async () => {
      const [{ multiaddrs }] = await Array.fromAsync<any>(reader.services.dht.findProviders(cidOf('before')))
      expect(multiaddrs.map(address => `${address}/p2p/${idOf(node)}`)).to.deep.equal(node.getMultiaddrs().map(String))
    })
  })

  it('hands its records over when it stops, so that they outlive every first holder', async () => {
    const first = network.nodes
    await first[0].services.dht.publish('will', bytes('kept'))
    const heir = await extras.start({}, UNTHROTTLED)
    await heir.dial(first[0].getMultiaddrs())
    await eventually(() => statusOf(heir).neighbours === 3)
    for (const node of first) await node.stop()

    expect(text(await heir.services.dht.resolve(first[0].peerId, 'will', { useNetwork: false }))).to.equal('kept')
  })

  it('changes mode on request', async () => {
    const [first, second, node] = network.nodes
    const { dht } = node.services
    await dht.setMode('client')
    expect(dht.getMode()).to.equal('client')
    await meshed([first, second])
    await first.contentRouting.provide(cidOf('while a client'))
    expect(await providersOf(node, cidOf('while a client'))).to.deep.equal([idOf(first)])

    for (const mode of ['server', 'client', 'auto']) await dht.setMode(mode)
    await meshed(network.nodes)
    await eventually(async () => expect(await providersOf(node, cidOf('while a client'), { useNetwork: false })).to.deep.equal([idOf(first)]))
  })

  it('keeps a mode that was set before the start', async () => {
    const node = await extras.start({}, { start: false })
    await node.services.dht.setMode('client')
    await node.start()
    expect(node.services.dht.getMode()).to.equal('client')
  })

  it('starts to serve once it listens, and tells the holders of its records the new address', async () => {
    const node = await network.add({ libp2p: { addresses: { listen: [] } } })
    const [reader] = network.nodes
    await node.contentRouting.provide(cidOf('moving'))
    expect(node.services.dht.getMode()).to.equal('client')

    await node.components.transportManager.listen([multiaddr(LOOPBACK)])
    const addresses = node.getMultiaddrs().map(address => address.decapsulateCode(421).toString())
    expect(addresses).to.have.length(1)
    await meshed(network.nodes)
    await eventually(async () => {
      const [provider] = await Array.fromAsync<any>(reader.services.dht.findProviders(cidOf('moving')))
      const peer = await reader.services.dht.findPeer(node.peerId, { useCache: false })
      expect([provider.multiaddrs.map(String), peer.multiaddrs.map(String)]).to.deep.equal([addresses, addresses])
    })
  })

  it('links again when the application hangs up on its peers', async () => {
    const [node, ...others] = network.nodes
    await Promise.all(others.map(other => node.hangUp(other.peerId)))
    await node.contentRouting.provide(cidOf('after hanging up'))
    await meshed(network.nodes)
  })

  it('keeps a watch going when the server that it was attached to dies', async () => {
    const watcher = await network.add({ init: { clientMode: true } })
    const provider = await network.add({ init: { clientMode: true } })
    const servers = network.nodes.slice(0, 3)
    const waitingAt = server => server.services.dht.session.overlay.parts.links.peers.get(idOf(watcher))?.watches > 0
    const change = watcher.services.dht.watchProviders(cidOf('watched')).next()
    await eventually(() => servers.some(waitingAt) && provider.services.dht.status().links > 1)

    await network.crash(servers.find(waitingAt))
    await provider.contentRouting.provide(cidOf('watched'))
    expect((await change).value.id.toString()).to.equal(idOf(provider))
  })

  it('leaves no tag of its own in the peer store, even from a run that crashed', async () => {
    const [privateKey, datastore] = [await generateKeyPair('Ed25519'), new MemoryDatastore()]
    const tagsOf = async node => (await node.peerStore.all()).flatMap(({ tags }) => [...tags.keys()])
    const node = await network.add({ libp2p: { privateKey, datastore } })
    await eventually(async () => expect(await tagsOf(node)).to.have.length(3))

    const asCrashed = new MemoryDatastore()
    for await (const { key, value } of datastore.query({ prefix: '/peers' })) await asCrashed.put(key, value)
    const restarted = await extras.start({}, { datastore: asCrashed })
    await node.stop()
    for (const each of [node, restarted]) await eventually(async () => expect(await tagsOf(each)).to.deep.equal([]), 10_000)
  })
})
