import { bootstrap } from '@libp2p/bootstrap'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, meshed, providersOf, statusOf, tap, text, versioned } from '../support/nodes.ts'
import { Sockets, portOf, tcpAt, uplink } from '../support/sockets.ts'

const QUIET = { ...UNTHROTTLED, connectionMonitor: { enabled: false } }
const CLIENT = { clientMode: true }
const listing = (port, id) => ({ peerDiscovery: [bootstrap({ list: [`${tcpAt(port)}/p2p/${id}`], timeout: 10 })] })
const cids = count => Array.from({ length: count }, (_, i) => cidOf(`item ${i}`))
const connectionsTo = (node, other) => node.getConnections(other.peerId)

describe('real networks, over TCP', () => {
  const nodes = new Nodes()
  const sockets = new Sockets()

  afterEach(async () => {
    await Promise.all(nodes.all.splice(0).map(crash))
    await sockets.stop()
  })

  async function crash (node) {
    node.components.connectionGater.denyDialPeer = node.components.connectionGater.denyInboundConnection = () => true
    for (const connection of node.getConnections()) connection.abort(new Error('crashed'))
    await node.stop()
  }

  /** A server that can be started again as the same peer, at the same port, with nothing in its store. */
  async function host (init = {}, announce: string[] = []) {
    const [privateKey, port] = [await generateKeyPair('Ed25519'), await sockets.closed()]
    const start = () => nodes.start(init, { ...QUIET, privateKey, addresses: { listen: [tcpAt(port)], announce } })
    return { id: peerIdFromPrivateKey(privateKey).toString(), port, start }
  }

  async function network (count, init = {}, options = {}) {
    const servers: any[] = []
    for (let i = 0; i < count; i++) servers.push(await nodes.start(init, { ...QUIET, ...options }))
    for (const node of servers.slice(1)) await node.dial(servers[0].getMultiaddrs())
    if (count > 1) await meshed(servers)
    return servers
  }

  for (const [mode, init] of Object.entries({ server: {}, client: CLIENT })) {
    it(`serves the first calls of a ${mode} whose peers have all hung up unnoticed, as after a suspension`, async () => {
      const servers = await network(4, versioned)
      const node = await nodes.start({ ...versioned, ...init }, QUIET)
      await node.dial(servers[0].getMultiaddrs())
      await servers[0].contentRouting.put(bytes('/v/kept'), bytes('1'))
      const hangUp = async () => {
        await eventually(() => statusOf(node).joined && statusOf(node).peers.length >= (mode === 'server' ? servers.length : 2) && !statusOf(node).fetching)
        for (const connection of servers.flatMap(server => connectionsTo(server, node))) connection.abort(new Error('given up'))
      }
      await hangUp()
      await node.contentRouting.provide(cidOf('awake'))
      await hangUp()
      expect(text(await node.contentRouting.get(bytes('/v/kept')))).to.equal('1')
    })
  }

  async function countFound (reader, keys) {
    return (await Promise.all(keys.map(cid => providersOf(reader, cid)))).filter(ids => ids.length > 0).length
  }

  describe('records', () => {
    it('are announced again when every server restarts with an empty store', async () => {
      const hosts = await Promise.all([1, 2, 3].map(() => host()))
      const startAll = async () => {
        const servers = await Promise.all(hosts.map(({ start }) => start()))
        for (const node of servers.slice(1)) await node.dial(servers[0].getMultiaddrs())
        return servers
      }
      const before = await startAll()
      await meshed(before)
      const owner = await nodes.start(CLIENT, { ...QUIET, addresses: {} })
      await owner.dial(before[0].getMultiaddrs())
      await owner.services.dht.provideMany(cids(50))
      await owner.services.dht.publish('name', bytes('mine'))

      await Promise.all(before.map(crash))
      const [, , reader] = await startAll()
      await eventually(async () => expect(await countFound(reader, cids(50))).to.equal(50))
      await eventually(async () => expect(text(await reader.services.dht.resolve(owner.peerId, 'name'))).to.equal('mine'))
    })

    it('stay on the list, and reach the network, after an update that is aborted', async () => {
      const [owner, reader] = await network(2)
      const { dht } = owner.services
      await dht.publish('name', bytes('first'))
      const controller = new AbortController()
      await failureOf(dht.publish('name', bytes('second'), { signal: controller.signal, onProgress: () => controller.abort() }))
      await eventually(() => expect(statusOf(owner).records).to.include({ own: 1, unannounced: 0 }))
      expect(text(await dht.get(bytes(`/signed/${idOf(owner)}/name`), { useNetwork: false }))).to.equal('second')
      expect(text(await reader.services.dht.resolve(owner.peerId, 'name'))).to.equal('second')
    })

    it('stay on the list when their validator throws once', async () => {
      const [owner, reader] = await network(2, versioned)
      const { dht } = owner.services
      await dht.put(bytes('/v/name'), bytes('1'), { useNetwork: false })
      dht.validators.v = () => {
        dht.validators.v = versioned.validators.v
        throw new Error('the database is busy')
      }
      await eventually(async () => expect(text(await reader.services.dht.get(bytes('/v/name')))).to.equal('1'))
      expect(statusOf(owner).records.own).to.equal(1)
    })

    it('are not announced again by a client that has no room for a link, and dials for each call', async () => {
      const [server] = await network(1, { limits: { clients: 1 } })
      const [seated, late] = [await nodes.start(CLIENT, QUIET), await nodes.start(CLIENT, QUIET)]
      await seated.dial(server.getMultiaddrs())
      await eventually(() => statusOf(server).clients === 1)
      await late.dial(server.getMultiaddrs())
      await late.services.dht.provideMany(cids(200))
      await eventually(() => !statusOf(late).joined)

      const sent = tap(late)
      expect(await providersOf(late, cidOf('other'))).to.deep.equal([])
      await eventually(() => !statusOf(late).joined)
      expect(sent.queries('write').flatMap(({ write }) => write.batch?.keys ?? [])).to.have.length.below(3)
    })

    it('replace a better one that has expired by its validator', async () => {
      const expired = new Set()
      const validators = { v: (_key, value) => { if (expired.has(text(value))) throw new Error('expired') } }
      const [owner, reader] = await network(3, { ...versioned, validators })
      await owner.services.dht.put(bytes('/v/name'), bytes('9'))
      expired.add('9')
      await owner.services.dht.put(bytes('/v/name'), bytes('1'))
      expect(text(await reader.services.dht.get(bytes('/v/name')))).to.equal('1')
    })
  })

  describe('"not found"', () => {
    it('is not said by a node that has lost its network', async () => {
      const [gone, left] = await network(2)
      await gone.services.dht.provide(cidOf('held'))
      await crash(gone)
      await eventually(() => expect(statusOf(left).cutOff).to.match(/cannot reach the server that it knew .*ECONNREFUSED/))
      expect(await failureOf(providersOf(left, cidOf('elsewhere')))).to.include({ name: 'NoPeersError' }).and.have.property('message').that.matches(/is cut off/)
      expect(await providersOf(left, cidOf('held'))).to.deep.equal([idOf(gone)])
    })

    it('is not said by a reader whose clock is hours off, which writes again once it is right', async () => {
      const [owner, , reader] = await network(3)
      const { clock } = reader.services.dht.session
      clock.now = () => Date.now() - 3 * 3_600_000
      await owner.services.dht.publish('name', bytes('now'))
      const error = await failureOf(reader.services.dht.resolve(owner.peerId, 'name'))
      expect([error.name, /this node's clock/.test(error.message)]).to.deep.equal(['ClockSkewError', true])

      clock.now = () => Date.now() + 24 * 3_600_000
      expect((await failureOf(reader.services.dht.provide(cidOf('early')))).message).to.match(/this node's clock/)
      delete clock.now
      await reader.services.dht.provide(cidOf('on time'))
      await eventually(async () => expect(await countFound(owner, [cidOf('early'), cidOf('on time')])).to.equal(2))
    })
  })

  describe('the way back', () => {
    it('is the forwarded port in the bootstrap list, though the hub announces another', async () => {
      const hub = await host({ clientMode: false }, [tcpAt(await sockets.closed())])
      const first = await hub.start()
      const client = await nodes.start(CLIENT, { ...QUIET, ...listing(await sockets.forward(hub.port), hub.id) })
      await eventually(() => statusOf(first).clients === 1)
      await crash(first)
      await eventually(() => !statusOf(client).joined)
      const second = await hub.start()
      await eventually(() => statusOf(second).clients === 1)
    })

    it('is found by a node that restarts with its datastore before its bootstrap peer has ever been up', async () => {
      const hub = await host()
      const options = { ...QUIET, ...listing(hub.port, hub.id), datastore: new MemoryDatastore(), privateKey: await generateKeyPair('Ed25519') }
      const first = await nodes.start({}, options)
      await eventually(() => statusOf(first).cutOff !== undefined)
      await first.stop()
      const node = await nodes.start({}, options)
      await eventually(() => expect(statusOf(node).cutOff).to.match(/told to join through .*ECONNREFUSED/))
      expect((await failureOf(node.services.dht.resolve(node.peerId, 'none'))).name).to.equal('NoPeersError')
      await meshed([await hub.start(), node])
    })

    it('is through the servers that a contact named, when it dies as it greets us', async () => {
      const [contact, ...others] = await network(3)
      const joiner = await nodes.start({}, QUIET)
      joiner.services.dht.session.overlay.parts.links.greeted.on(({ id }) => { if (id === idOf(contact)) crash(contact) })
      await joiner.dial(contact.getMultiaddrs())
      await meshed([...others, joiner])
    })

    it('stays open to 26 servers whose hosts allow 20 connections', async function () {
      this.timeout(240_000)
      const options = { ...QUIET, connectionManager: { ...UNTHROTTLED.connectionManager, maxConnections: 20 } }
      const servers = [await nodes.start({}, options)]
      while (servers.length < 26) {
        const node = await nodes.start({}, { ...options, ...listing(portOf(servers[0]), idOf(servers[0])) })
        await eventually(() => expect(statusOf(node)).to.include({ joined: true, mode: 'server', fetching: false }))
        servers.push(node)
      }
      await eventually(() => { for (const node of servers) expect(statusOf(node).neighbours).to.be.at.least(18) })
      await eventually(() => { for (const node of servers) expect(node.getConnections().length).to.be.below(20) })
      await servers[25].services.dht.provideMany(cids(20))
      expect(await countFound(servers[0], cids(20))).to.equal(20)
    })
  })

  describe('addresses', () => {
    it('may be useless by the dozen: a dial-back and a link find the good one, and go there first the next time', async () => {
      const [hub] = await network(1, {}, { connectionManager: {} })
      const port = await sockets.closed()
      const silent = await Promise.all(Array.from({ length: 30 }, () => sockets.silent()))
      const useless = [...silent.map(tcpAt), tcpAt(await sockets.closed()), tcpAt(portOf(hub)), '/ip4/127.0.0.1/udp/9/quic-v1']
      const server = await nodes.start({}, { addresses: { listen: [tcpAt(port)], announce: [...useless, tcpAt(port)] } })
      await server.dial(hub.getMultiaddrs())
      await meshed([hub, server])
      const client = await nodes.start(CLIENT)
      await client.dial(hub.getMultiaddrs())
      await eventually(() => statusOf(client).links === 2)

      const { transportManager } = client.components
      const { dial } = transportManager
      const dialled: string[] = []
      transportManager.dial = (address, options) => dialled.push(String(address)) && dial.call(transportManager, address, options)
      server.components.connectionGater.denyDialPeer = () => true
      await client.hangUp(server.peerId)
      await eventually(() => connectionsTo(client, server).length > 0)
      expect(dialled[0]).to.equal(`${tcpAt(port)}/p2p/${idOf(server)}`)
    })

    it('through a relay are not used between servers that can dial each other, even where they met by one', async () => {
      const relay = await nodes.start({}, { ...QUIET, services: { relay: circuitRelayServer({ reservations: { applyDefaultLimit: false } }) } })
      const relayed = listen => ({ ...QUIET, transports: [tcp(), circuitRelayTransport()], addresses: { listen: [tcpAt(0), ...listen] } })
      const server = await nodes.start({ clientMode: false }, relayed([`${relay.getMultiaddrs()[0]}/p2p-circuit`]))
      const circuit = () => server.getMultiaddrs().find(address => String(address).includes('p2p-circuit'))
      await eventually(() => circuit() !== undefined)
      const [byOverlay, byRelay] = [await nodes.start({}, relayed([])), await nodes.start({}, relayed([]))]
      await byOverlay.dial(relay.getMultiaddrs())
      await byRelay.dial(circuit())
      await meshed([relay, server, byOverlay, byRelay])

      expect(connectionsTo(byOverlay, server).filter(({ direct }) => !direct)).to.deep.equal([])
      const isOurs = ({ protocol, status }) => protocol === '/shingle/1.0.0' && status === 'open'
      const carriers = () => connectionsTo(byRelay, server).filter(({ streams }) => streams.some(isOurs))
      await eventually(() => expect([...new Set(carriers().map(({ direct }) => direct))]).to.deep.equal([true]))
    })

    it('that change under a running provider, whose old connections go dead, are replaced, also at a holder that was down', async () => {
      const hosts = await Promise.all([1, 2].map(async () => {
        const port = await sockets.closed()
        return { listen: [tcpAt(port)], announce: [tcpAt(await sockets.forward(port))] }
      }))
      const servers = await Promise.all(hosts.map(addresses => nodes.start({ clientMode: false }, { ...QUIET, addresses })))
      await servers[1].dial(multiaddr(hosts[0].listen[0]))
      await meshed(servers)
      let host = '192.0.2.1'
      // As when an interface changes: libp2p announces another address, and fires no event.
      const provider = await nodes.start(CLIENT, { ...QUIET, addresses: { listen: [tcpAt(0)], announceFilter: () => [multiaddr(`/ip4/${host}/tcp/4001`)] } })
      await provider.dial(servers[0].getMultiaddrs())
      await eventually(() => statusOf(provider).links === 2)
      await provider.services.dht.provide(cidOf('moving'))
      const listedBy = ({ services: { dht } }) =>
        Array.fromAsync<any, string>(dht.findProviders(cidOf('moving'), { useNetwork: false }), ({ multiaddrs }) => multiaddrs.join())

      await servers[1].stop()
      host = '192.0.2.2'
      sockets.freeze()
      await eventually(async () => expect(await listedBy(servers[0])).to.deep.equal(['/ip4/192.0.2.2/tcp/4001']))
      await crash(provider)
      await servers[1].start()
      await eventually(async () => expect(await listedBy(servers[1])).to.deep.equal(['/ip4/192.0.2.2/tcp/4001']))
    })
  })

  it('finds at one site what another provides, where only two gateways can reach both, and sees it withdrawn', async function () {
    this.timeout(240_000)
    const gateways = await network(2)
    const siteOf = new Map()
    const sites: any[][] = [[], []]
    for (let i = 0; i < 18; i++) {
      const node = await nodes.start({}, { ...QUIET, connectionGater: { denyDialPeer: id => siteOf.get(id.toString()) === 1 - i % 2 } })
      siteOf.set(idOf(node), i % 2)
      sites[i % 2].push(node)
      await node.dial(gateways[0].getMultiaddrs())
      await eventually(() => expect(statusOf(node)).to.include({ joined: true, mode: 'server', fetching: false }))
    }
    await eventually(() => { for (const node of sites.flat()) expect(statusOf(node).neighbours).to.be.at.least(18) })
    await Promise.all(cids(60).map((cid, i) => sites[0][i % 9].services.dht.provide(cid)))
    for (const reader of sites[1].slice(0, 3)) expect(await countFound(reader, cids(60))).to.equal(60)
    expect(statusOf(sites[1][0]).unreachable).to.be.within(7, 9)

    await Promise.all(cids(60).map((cid, i) => sites[0][i % 9].services.dht.cancelReprovide(cid)))
    expect(await countFound(sites[1][0], cids(60))).to.equal(0)
  })

  it('carries 50 puts of 8 kB over 1 Mbit/s in under three times their size, and lookups meanwhile', async () => {
    const line = uplink(1000)
    const init = { validators: { v: () => {} } }
    const servers = await network(8, init)
    await servers[1].services.dht.provide(cidOf('wanted'))
    const slowPorts = new Map(await Promise.all(servers.map(async node => [portOf(node), await sockets.forward(portOf(node), line.pass)] as const)))
    const writer = await nodes.start({ ...init, ...CLIENT }, QUIET)
    const { transportManager } = writer.components
    const { dial } = transportManager
    const slowed = address => multiaddr(String(address).replace(/(?<=tcp\/)\d+/, port => String(slowPorts.get(Number(port)))))
    transportManager.dial = (address, options) => dial.call(transportManager, slowed(address), options)
    await writer.dial(servers[0].getMultiaddrs())
    await eventually(() => statusOf(writer).links >= 7)

    line.sentBytes = 0
    let pending = 50
    const puts = Array.from({ length: pending }, (_, i) => writer.services.dht.put(bytes(`/v/${i}`), new Uint8Array(8000)).then(() => pending--))
    await Promise.race(puts)
    expect(await providersOf(writer, cidOf('wanted'))).to.deep.equal([idOf(servers[1])])
    expect(pending).to.be.above(0)
    await Promise.all(puts)
    expect(line.sentBytes).to.be.below(3 * 50 * 8000)
  })
})
