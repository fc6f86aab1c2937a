import { setTimeout as sleep } from 'node:timers/promises'
import { bootstrap } from '@libp2p/bootstrap'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { peerRoutingSymbol } from '@libp2p/interface'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { shingleDHT } from '@shingle/dht'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, meshed, providersOf, statusOf, text } from '../support/nodes.ts'

const through = (hub, options = {}) => ({ peerDiscovery: [bootstrap({ list: hub.getMultiaddrs().map(String), ...options })] })
const foundBy = (node, cid) => Array.fromAsync<any, string>(node.contentRouting.findProviders(cid), ({ id }) => id.toString())

describe('among the rest of libp2p', () => {
  const nodes = new Nodes()

  afterEach(async () => await nodes.stop())

  describe('discovery', () => {
    it('lets a call made at the start wait for the bootstrap module', async () => {
      const hub = await nodes.start()
      const node = await nodes.start({}, through(hub))
      await node.contentRouting.provide(cidOf('at once'))
      expect(await providersOf(hub, cidOf('at once'))).to.deep.equal([idOf(node)])
    })

    it("forms one network of ten nodes that start at once, with libp2p's default connection settings", async () => {
      const hub = await nodes.start()
      await Promise.all(Array.from({ length: 9 }, () => nodes.start({}, through(hub, { timeout: 0 }))))
      await meshed(nodes.all)

      await nodes.all[9].contentRouting.provide(cidOf('crowd'))
      for (const node of nodes.all) expect(await providersOf(node, cidOf('crowd'))).to.deep.equal([idOf(nodes.all[9])])
    })

    it('joins through a bootstrap peer that was down at first', async () => {
      let [open, refused] = [false, 0]
      const hub = await nodes.start({}, { connectionGater: { denyInboundConnection: () => !open && ++refused > 0 } })
      const node = await nodes.start({}, through(hub, { timeout: 0 }))
      await eventually(() => refused > 0)
      open = true
      await meshed([hub, node])
    })

    it('is not held up by peers that do not speak Shingle, and leaves their connections open', async () => {
      const [hub, node, plain] = [await nodes.start(), await nodes.start(), await nodes.start({}, { services: { dht: () => ({}) } })]
      const connection = await node.dial(plain.getMultiaddrs())
      expect(await failureOf(node.contentRouting.provide(cidOf('plain')))).to.include({ name: 'NoPeersError' })

      await node.dial(hub.getMultiaddrs())
      await node.contentRouting.provide(cidOf('plain'))
      expect(connection.status).to.equal('open')
    })
  })

  describe('other routers', () => {
    const kad = () => ({ ping: ping(), kad: kadDHT({ clientMode: false, peerInfoMapper: passthroughMapper }) })

    it('runs beside kad-dht: a provide reaches both networks, and a search merges them', async () => {
      const [both, onlyShingle] = [await nodes.start({}, { services: kad() }), await nodes.start()]
      const onlyKad = await nodes.start({}, { services: { ...kad(), dht: () => ({}) } })
      for (const node of [onlyShingle, onlyKad]) await node.dial(both.getMultiaddrs())
      await eventually(() => [both, onlyKad].every(node => node.services.kad.routingTable.size === 1))

      await both.contentRouting.provide(cidOf('to both'))
      for (const node of [onlyShingle, onlyKad]) {
        await eventually(async () => expect(await foundBy(node, cidOf('to both'))).to.deep.equal([idOf(both)]))
        await node.contentRouting.provide(cidOf('from both'))
      }
      await eventually(async () => expect(await foundBy(both, cidOf('from both'))).to.have.members([idOf(onlyShingle), idOf(onlyKad)]))
    })

    it("does not cut kad-dht's search short while it has no peers of its own", async () => {
      const both = await nodes.start({}, { services: kad() })
      const onlyKad = await nodes.start({}, { services: { ...kad(), dht: () => ({}) } })
      await both.dial(onlyKad.getMultiaddrs())
      await eventually(() => [both, onlyKad].every(node => node.services.kad.routingTable.size === 1))

      await onlyKad.contentRouting.provide(cidOf('kad alone'))
      await eventually(async () => expect(await foundBy(both, cidOf('kad alone'))).to.deep.equal([idOf(onlyKad)]))
    })

    it('throws through contentRouting when it is cut off and no other router finds anything', async () => {
      for (const services of [{}, { other: shingleDHT({ protocol: '/other/1.0.0', clientMode: true, datastorePrefix: '/other' }) }]) {
        const node = await nodes.start({ clientMode: true }, { services })
        expect(await failureOf(foundBy(node, cidOf('unknown')))).to.have.property('name', 'NoPeersError')
      }
    })

    it('lets the event loop turn between the failures of a random walk, once it has stopped', async () => {
      const node = await nodes.start()
      const routing = node.services.dht[peerRoutingSymbol]
      await node.stop()
      let hasTurned = false
      setImmediate(() => { hasTurned = true })
      await failureOf(Array.fromAsync(routing.getClosestPeers(bytes('anywhere'))))
      expect(hasTurned).to.equal(true)
    })

    it('keeps two Shingle networks in one node apart', async () => {
      const second = () => ({ services: { second: shingleDHT({ protocol: '/second/1.0.0' }) } })
      const [left, right] = [await nodes.start({}, second()), await nodes.start({}, second())]
      await left.dial(right.getMultiaddrs())
      await left.services.second.publish('name', bytes('second only'))

      expect(text(await right.services.second.resolve(left.peerId, 'name'))).to.equal('second only')
      expect(await failureOf(right.services.dht.resolve(left.peerId, 'name'))).to.include({ name: 'NotFoundError' })
    })
  })

  describe('circuit relay', () => {
    const behindNat = () => ({ addresses: { listen: ['/p2p-circuit'] }, transports: [tcp(), circuitRelayTransport()] })

    it('paces the random walk of a lone node that looks for a relay', async () => {
      const node = await nodes.start({}, { ...behindNat(), start: false })
      const { dht } = node.services
      const { getClosestPeers } = dht
      const pendingTimers: boolean[] = []
      let timerPending = false
      dht.getClosestPeers = (...args) => {
        pendingTimers.push(timerPending)
        timerPending = true
        sleep(500).then(() => { timerPending = false })
        return getClosestPeers.apply(dht, args)
      }
      await node.start()

      await eventually(() => pendingTimers.length >= 2)
      expect(pendingTimers).to.not.include(true)
    })

    it('finds a relay through the network, stays a client, and is dialled by its id', async () => {
      const hub = await nodes.start({}, UNTHROTTLED)
      const relay = await nodes.start({}, { ...UNTHROTTLED, services: { relay: circuitRelayServer() } })
      await relay.dial(hub.getMultiaddrs())
      await meshed([hub, relay])
      const hidden = await nodes.start({}, behindNat())
      const caller = await nodes.start({ clientMode: true }, { transports: behindNat().transports })
      for (const node of [hidden, caller]) await node.dial(hub.getMultiaddrs())

      await eventually(async () => expect((await caller.services.dht.findPeer(hidden.peerId)).multiaddrs.join()).to.contain(`${idOf(relay)}/p2p-circuit`))
      expect((await caller.dial(hidden.peerId)).remotePeer.toString()).to.equal(idOf(hidden))
      expect(hidden.services.dht.getMode()).to.equal('client')
    })
  })

  it('reports metrics under its prefix', async () => {
    const seen = new Map<string, any>()
    const register = (name, options) => {
      const values: unknown[] = []
      seen.set(name, { values, ...options })
      const note = (value = 1) => { values.push(value) }
      return { increment: note, observe: note, update: note, decrement () {}, reset () {}, timer: () => () => {} }
    }
    const metrics = () => new Proxy({}, {
      get: (_target, name) => /^register/.test(String(name)) ? register : name === 'traceFunction' ? (_name, traced) => traced : /^(track|createTrace)/.test(String(name)) ? () => {} : undefined
    })
    const [node, other] = [await nodes.start({ metricsPrefix: 'mine', limits: { authorBytes: 1000 } }, { metrics }), await nodes.start()]
    await other.dial(node.getMultiaddrs())
    await meshed([node, other])
    await node.contentRouting.provide(cidOf('counted'))
    await providersOf(node, cidOf('absent'))
    await other.services.dht.publish('large', new Uint8Array(2000)).catch(() => {})

    expect(['network_size', 'neighbours', 'records_own'].map(name => seen.get(`mine_${name}`).calculate())).to.deep.equal([2, 1, 1])
    for (const name of ['lookup_seconds', 'lookup_hops', 'wide_lookups_total']) expect(seen.get(`mine_${name}`).values, name).to.not.have.length(0)
    expect(seen.get('mine_refusals_total').values).to.deep.include({ authorBytes: true })
  })
})

describe('distance halving over TCP', () => {
  for (const links of ['all', 'one'] as const) {
    it(`routes with ${links === 'all' ? 'all links' : 'one link for each projection'}`, async () => {
      const network = await createTestnet({ nodes: 10, init: { replication: 3, geometry: { type: 'halving', links } } })
      try {
        const [writer, ...readers] = network.nodes
        for (const [i, reader] of readers.entries()) {
          await writer.contentRouting.provide(cidOf(`halved ${i}`))
          expect(await providersOf(reader, cidOf(`halved ${i}`))).to.deep.equal([idOf(writer)])
          expect(await providersOf(reader, cidOf(`halved ${i}`), { verify: 'always' })).to.deep.equal([idOf(writer)])
        }
        expect(statusOf(writer).geometry).to.equal('halving')
      } finally {
        await network.stop()
      }
    })
  }
})
