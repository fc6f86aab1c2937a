import { createHash } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { kadDHT } from '@libp2p/kad-dht'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { multiaddr } from '@multiformats/multiaddr'
import { shingleDHT } from '@shingle/dht'
import { kadGateway } from '@shingle/kad-gateway'
import { KadMessage } from '@shingle/kad-gateway/wire'
import { expect } from 'chai'
import { ADD_PROVIDER, FIND_NODE, GET_PROVIDERS, GET_VALUE, KAD, PING, PUT_VALUE, gatewayOf, openKad, startServer, startStranger } from '../support/kad.ts'
import { Nodes, bytes, cidOf, eventually, failureOf, gag, idOf, meshed, providersOf, text } from '../support/nodes.ts'

const keyOf = name => cidOf(name).multihash.bytes
const hex = value => Buffer.from(value).toString('hex')
const named = peers => peers.map(({ id }) => hex(id))
const nameOf = node => hex(node.peerId.toMultihash().bytes)
const put = (key, value) => ({ type: PUT_VALUE, key: bytes(key), record: { key: bytes(key), value: bytes(value), timeReceived: '' } })
const wasReset = async ({ stream }) => eventually(() => stream.status === 'reset')

describe("a gateway's answers", () => {
  const nodes = new Nodes()
  let gateway, server, client

  async function start (init = {}, options = {}) {
    gateway = await startServer(nodes, { gateway: init, ...options })
    server = await startServer(nodes, { contact: gateway, services: { gag } })
    await meshed([gateway, server])
    client = await startStranger(nodes, gateway)
  }
  afterEach(async () => {
    server?.services.gag.release()
    await nodes.stop()
  })

  it('come in order on one stream, with none for a provide and the record for a put', async () => {
    await start()
    for (const protocol of [KAD, '/ipfs/lan/kad/1.0.0']) {
      const kad = await openKad(client, gateway, protocol)
      await kad.provide(keyOf(protocol))
      expect((await kad.ask({ type: PING })).type).to.equal(PING)
      expect(text((await kad.ask(put('/v/a', '7'))).record.value)).to.equal('7')
      const { record } = await kad.ask({ type: GET_VALUE, key: bytes('/v/a') })
      expect([text(record.key), text(record.value)]).to.deep.equal(['/v/a', '7'])
      for (const key of ['/v/absent', '/unknown/a']) expect((await kad.ask({ type: GET_VALUE, key: bytes(key) })).record).to.equal(undefined)
      await eventually(async () => expect(named((await kad.ask({ type: GET_PROVIDERS, key: keyOf(protocol) })).providerPeers)).to.deep.equal([nameOf(client)]))
    }
    expect(gatewayOf(gateway).requests).to.include({ addProvider: 2, ping: 2, putValue: 2, getValue: 6 })
    expect(gatewayOf(gateway)).to.include({ clients: 1, vouchedKeys: 2, queuedKeys: 0 })
  })

  it('reset the stream of a bad message and no other, and count why', async () => {
    await start()
    const good = await openKad(client, gateway)
    await good.ask(put('/v/a', '7'))
    const raw = (...parts) => kad => kad.stream.send(Uint8Array.of(...parts))
    const bad = {
      malformed: [
        raw(3, 0xff, 0xff, 0xff), raw(0xff, 0xff, 0xff, 0x7f), raw(...Array(12).fill(0xff)),
        kad => kad.send({ type: 99, key: keyOf('a') }), kad => kad.send({ type: -1, key: keyOf('a') }), kad => kad.send({ type: FIND_NODE }),
        kad => kad.provide(new Uint8Array(81)), kad => kad.send({ type: PUT_VALUE, key: bytes('/v/a') }), kad => kad.send({ ...put('/v/a', '8'), key: bytes('/v/b') })
      ],
      invalid: [
        kad => kad.provide(keyOf('not its own'), server.peerId), kad => kad.send({ type: ADD_PROVIDER, key: keyOf('not its own') }),
        ...[['/v/a', '6'], ['/v/a', 'text'], ['/unknown/a', '1'], [`/signed/${gateway.peerId}/name`, 'forged']].map(([key, value]) => kad => kad.send(put(key, value)))
      ]
    }
    for (const send of Object.values(bad).flat()) {
      const kad = await openKad(client, gateway)
      await send(kad)
      await wasReset(kad)
    }
    expect(gatewayOf(gateway).dropped).to.include({ malformed: bad.malformed.length, invalid: bad.invalid.length })
    expect(text((await good.ask({ type: GET_VALUE, key: bytes('/v/a') })).record.value)).to.equal('7')
    expect(await providersOf(server, cidOf('not its own'))).to.deep.equal([])
    expect((await failureOf(server.services.dht.resolve(gateway.peerId, 'name'))).name).to.equal('NotFoundError')
  })

  it('name as many providers as fit in 16 KiB', async () => {
    await start()
    const { overlay } = server.services.dht.session
    const addresses = Array.from({ length: 100 }, (_, port) => multiaddr(`/ip4/127.0.0.1/tcp/${port + 1}`).bytes)
    for (let i = 0; i < 30; i++) {
      const id = peerIdFromPrivateKey(await generateKeyPair('Ed25519')).toString()
      await server.services.dht.session.run({}, call => overlay.vouchForProvider({ id, addresses }, [keyOf('popular')], call, expect.fail))
    }
    const reply = await (await openKad(client, gateway)).ask({ type: GET_PROVIDERS, key: keyOf('popular') })
    expect(reply.providerPeers.length).to.be.within(10, 29)
    expect(KadMessage.encode(reply).length).to.be.at.most(16 * 1024)
  })

  it('find a peer with an RSA key, whose id looks like the key of a block', async () => {
    await start()
    const connectionGater = { denyDialPeer: peer => peer.equals(gateway.peerId) }
    const rsa = await startServer(nodes, { contact: server, privateKey: await generateKeyPair('RSA', 2048), init: { clientMode: true }, connectionGater })
    const kad = await openKad(client, gateway)
    await eventually(async () => expect(named((await kad.ask({ type: FIND_NODE, key: rsa.peerId.toMultihash().bytes })).closerPeers)[0]).to.equal(nameOf(rsa)))
  })

  it('name a second identity in the other half of the key space, which is the same after a restart and names the first', async () => {
    await start()
    const halfOf = id => createHash('sha256').update(id).digest()[0] >> 7
    const firstNamed = async (by, at) => (await (await openKad(by, at)).ask({ type: FIND_NODE, key: bytes('any') })).closerPeers[0]
    const second = await firstNamed(client, gateway)
    expect(halfOf(second.id)).to.not.equal(halfOf(gateway.peerId.toMultihash().bytes))
    const dialler = await startStranger(nodes, undefined, { transports: [webSockets()], addresses: { listen: [] }, connectionGater: { denyDialMultiaddr: () => false } })
    expect(hex((await firstNamed(dialler, { getMultiaddrs: () => second.addresses.map(bytes => multiaddr(bytes)) })).id)).to.equal(nameOf(gateway))
    await gateway.stop()
    await gateway.start()
    expect(hex((await firstNamed(await startStranger(nodes, gateway), gateway)).id)).to.equal(hex(second.id))
  })

  it('are the same from both identities, so that no client takes one for out of date and writes to it', async () => {
    await start()
    const both = await startStranger(nodes, gateway, { transports: [tcp(), webSockets()], connectionGater: { denyDialMultiaddr: () => false } })
    const first = await openKad(both, gateway)
    const { closerPeers: [{ addresses }] } = await first.ask({ type: FIND_NODE, key: bytes('any') })
    const second = await openKad(both, { getMultiaddrs: () => addresses.map(bytes => multiaddr(bytes)) })
    const askBoth = async message => await Promise.all([first.ask(message), second.ask(message)])
    await server.contentRouting.provide(cidOf('song'))
    await askBoth(put('/v/a', '7'))
    expect((await askBoth({ type: GET_VALUE, key: bytes('/v/a') })).map(({ record }) => record && text(record.value))).to.deep.equal(['7', '7'])
    const replies = await askBoth({ type: GET_PROVIDERS, key: keyOf('song') })
    expect(replies.flatMap(({ providerPeers }) => named(providerPeers))).to.deep.equal([nameOf(server), nameOf(server)])
  })

  it('do not take the word of one holder that a key has no provider', async () => {
    await start()
    const both = await startStranger(nodes, gateway, { transports: [tcp(), webSockets()], connectionGater: { denyDialMultiaddr: () => false } })
    const first = await openKad(both, gateway)
    const { closerPeers: [{ addresses }] } = await first.ask({ type: FIND_NODE, key: bytes('any') })
    await openKad(both, { getMultiaddrs: () => addresses.map(bytes => multiaddr(bytes)) })
    await server.contentRouting.provide(cidOf('song'))
    const { dht } = gateway.services
    const find = dht.findProviders.bind(dht)
    let lies = 0
    dht.findProviders = (cid, options) => options.verify === 'never' && ++lies ? [] : find(cid, options)
    let reply
    await eventually(async () => {
      reply = await first.ask({ type: GET_PROVIDERS, key: keyOf('song') })
      return lies > 0
    })
    expect(named(reply.providerPeers)).to.deep.equal([nameOf(server)])
  })

  it('name at most three peers of one IP group on the public protocol, the wanted one first', async () => {
    await start()
    for (let i = 0; i < 4; i++) await startServer(nodes, { contact: server, gateway: {} })
    await eventually(() => gatewayOf(gateway).gateways.length === 4)
    const listed = async protocol => named((await (await openKad(client, gateway, protocol)).ask({ type: FIND_NODE, key: server.peerId.toMultihash().bytes })).closerPeers)
    expect(await listed('/ipfs/lan/kad/1.0.0')).to.have.length(6)
    expect(await listed(KAD)).to.have.length(3).and.to.have.property('0', nameOf(server))
  })

  it('name the other gateways of the same protocol, while they answer', async () => {
    await start({ protocols: [KAD, '/app/kad/1.0.0'] })
    const other = await startServer(nodes, { contact: server, gateway: {}, services: { gag } })
    const listed = async protocol => named((await (await openKad(client, gateway, protocol)).ask({ type: FIND_NODE, key: bytes('any') })).closerPeers).slice(1)
    await eventually(async () => expect(await listed(KAD)).to.deep.equal([nameOf(other)]))
    expect(await listed('/app/kad/1.0.0')).to.deep.equal([])
    expect(gatewayOf(other).clients).to.equal(0)

    other.services.gag.silence()
    await eventually(() => gatewayOf(gateway).gateways.length === 0)
    expect(await listed(KAD)).to.deep.equal([])
    other.services.gag.release()
    await eventually(async () => expect(await listed(KAD)).to.deep.equal([nameOf(other)]))
  })

  it('do not say "none" while the gateway is cut off, and what it took in meanwhile is stored later', async () => {
    await start()
    await server.services.dht.setMode('server')
    await gateway.services.dht.setMode('client')
    server.services.gag.silence()
    const kad = await openKad(client, gateway)
    await kad.provide(keyOf('meanwhile'))
    await kad.send({ type: GET_PROVIDERS, key: keyOf('any') })
    await wasReset(kad)
    expect(gatewayOf(gateway)).to.include({ queuedKeys: 1, vouchedKeys: 0 })
    expect(gatewayOf(gateway).dropped.unanswered).to.equal(1)
    server.services.gag.release()
    await eventually(async () => expect(await providersOf(server, cidOf('meanwhile'))).to.deep.equal([idOf(client)]))
  })

  it('are given by a gateway that is the whole network', async () => {
    gateway = await startServer(nodes, { gateway: {} })
    const kad = await openKad(await startStranger(nodes, gateway), gateway)
    await kad.provide(keyOf('alone'))
    await kad.ask(put('/v/a', '1'))
    await eventually(() => gatewayOf(gateway).vouchedKeys === 1)
    expect((await kad.ask({ type: GET_PROVIDERS, key: keyOf('alone') })).providerPeers).to.have.length(1)
  })

  it('are followed by the storing of what is queued, when the gateway stops', async () => {
    await start()
    const kad = await openKad(client, gateway)
    for (let i = 0; i < 300; i++) await kad.provide(keyOf(`last ${i}`))
    await kad.ask({ type: PING })
    await gateway.stop()
    expect(gatewayOf(gateway).vouchedKeys).to.equal(300)
    await gateway.start()
    await gateway.dial(server.getMultiaddrs())
    expect((await (await openKad(client, gateway)).ask({ type: GET_PROVIDERS, key: keyOf('last 299') })).providerPeers).to.have.length(1)
  })

  describe('past a bound', () => {
    it('are slowed for a client whose queue is full, which loses nothing and holds up nobody else', async () => {
      await start({ limits: { queuedKeys: 100, allQueuedKeys: 100 } })
      server.services.gag.silence()
      const [kad, other] = [await openKad(client, gateway), await openKad(await startStranger(nodes, gateway), gateway)]
      for (let i = 0; i < 250; i++) await kad.provide(keyOf(`queued ${i}`))
      await eventually(() => gatewayOf(gateway).slowed > 0)
      await other.provide(keyOf("another's"))
      await other.ask({ type: PING })
      expect(gatewayOf(gateway).queuedKeys).to.equal(101)
      server.services.gag.release()
      await eventually(() => gatewayOf(gateway).vouchedKeys === 251)
    })

    it('are refused to a client that has stored its fill, also when it dials again', async () => {
      await start({ limits: { dailyBytes: 6000 } })
      const kad = await openKad(client, gateway)
      for (let i = 0; i < 20; i++) await kad.provide(keyOf(`stored ${i}`)).catch(() => {})
      await wasReset(kad)
      await client.hangUp(gateway.peerId)
      await eventually(() => gatewayOf(gateway).clients === 0)
      const again = await openKad(client, gateway)
      await again.send(put('/v/a', '1'))
      await wasReset(again)
      expect(gatewayOf(gateway).vouchedKeys).to.be.within(5, 10)
      expect(gatewayOf(gateway).dropped.dailyBytes).to.equal(2)
      await (await openKad(await startStranger(nodes, gateway), gateway)).ask(put('/v/a', '1'))
    })

    it('are refused on too many streams, and to too many clients', async () => {
      await start({ limits: { streams: 2, clients: 1 } })
      const findNode = { type: FIND_NODE, key: bytes('any') }
      for (let i = 0; i < 2; i++) await (await openKad(client, gateway)).ask(findNode)
      for (const node of [client, await startStranger(nodes, gateway)]) await failureOf(openKad(node, gateway).then(kad => kad.ask(findNode)))
      expect(gatewayOf(gateway).dropped).to.include({ streams: 1, clients: 1 })
    })
  })
})

describe("a gateway's set-up", () => {
  const nodes = new Nodes()
  afterEach(async () => await nodes.stop())

  it('names an option that is wrong', () => {
    const wrong = [[{ protocol: KAD }, 'Unknown option "protocol"'], [{ protocols: KAD }, '"protocols" must be a list'], [{ protocols: ['kad'] }, '"protocols[0]"'],
      [{ limits: { clients: 0 } }, '"limits.clients"'], [{ limits: { client: 1 } }, '"limits.client"'], [null, '"init"']]
    for (const [init, message] of wrong) expect(() => kadGateway(init)).to.throw(message)
    for (const vouchers of ['none', ['12D3KooW'], [null]]) expect(() => shingleDHT({ vouchers })).to.throw('"vouchers"')
  })

  it('needs one router, and its protocols to itself', async () => {
    const second = { second: shingleDHT({ protocol: '/second/1.0.0' }) }
    expect((await failureOf(startStranger(nodes, undefined, { services: { kad: kadGateway() } }))).message).to.include('needs shingleDHT()')
    expect((await failureOf(startServer(nodes, { gateway: {}, services: second }))).message).to.include('has 2 Shingle routers')
    expect((await startServer(nodes, { gateway: { router: 'second' }, services: second })).getProtocols()).to.include(KAD)
    for (const clientMode of [false, true]) {
      const both = { ping: ping(), old: kadDHT({ clientMode }) }
      expect((await failureOf(startServer(nodes, { gateway: {}, services: both }))).message).to.include(`uses ${KAD} too`)
    }
  })
})
