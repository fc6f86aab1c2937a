import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { expect } from 'chai'
import { gatewayOf, startKadNode, startServer } from '../support/kad.ts'
import { Nodes, bytes, cidOf, eventually, idOf, meshed, providersOf, statusOf, text } from '../support/nodes.ts'

const hostsAndPorts = addresses => addresses.map(address => address.toString().replace(/\/p2p\/\w+$/, ''))
const providersAt = async (node, cid) => Array.fromAsync<any>(node.contentRouting.findProviders(cid))

describe('@libp2p/kad-dht, through gateways', () => {
  const nodes = new Nodes()
  let gateways, server, alice, bob

  before(async () => {
    server = await startServer(nodes)
    gateways = [await startServer(nodes, { contact: server, gateway: {} }), await startServer(nodes, { contact: server, gateway: {} })]
    await meshed([server, ...gateways])
    // Each can reach only its own gateway, so all that it learns has crossed the Shingle network.
    ;[alice, bob] = await Promise.all(gateways.map(gateway =>
      startKadNode(nodes, gateway, {}, { connectionGater: { denyDialPeer: peer => !peer.equals(gateway.peerId) } })))
  })
  after(async () => await nodes.stop())

  it('provides, and is found with its addresses by Shingle nodes and by the clients of another gateway', async () => {
    const cid = cidOf('from a kad client')
    await alice.contentRouting.provide(cid)
    await eventually(() => gatewayOf(gateways[0]).vouchedKeys === 1)
    for (const reader of [server, gateways[1], bob]) {
      const [{ id, multiaddrs }] = await providersAt(reader, cid)
      expect([id.toString(), hostsAndPorts(multiaddrs)]).to.deep.equal([idOf(alice), hostsAndPorts(alice.getMultiaddrs())])
    }
    expect((await providersAt(server, cid))[0].vouchedBy.toString()).to.be.oneOf(gateways.map(idOf))
  })

  it('is found as a peer, and finds Shingle nodes and what they provide', async () => {
    await eventually(async () => expect((await server.services.dht.findPeer(alice.peerId)).vouchedBy.toString()).to.equal(idOf(gateways[0])))
    for (const peer of [alice, server]) expect(hostsAndPorts((await bob.peerRouting.findPeer(peer.peerId)).multiaddrs)).to.deep.equal(hostsAndPorts(peer.getMultiaddrs()))
    await server.contentRouting.provide(cidOf('from Shingle'))
    expect((await providersAt(bob, cidOf('from Shingle'))).map(({ id }) => id.toString())).to.deep.equal([idOf(server)])
  })

  it("puts and gets values of the application's namespace, and public keys", async () => {
    const key = bytes('/v/score')
    await alice.contentRouting.put(key, bytes('1'))
    expect(text(await server.contentRouting.get(key))).to.equal('1')
    await server.contentRouting.put(key, bytes('2'))
    expect(text(await bob.contentRouting.get(key))).to.equal('2')

    const { publicKey } = await generateKeyPair('RSA', 2048)
    const pk = Uint8Array.of(...bytes('/pk/'), ...publicKey.toMultihash().bytes)
    await alice.contentRouting.put(pk, publicKeyToProtobuf(publicKey))
    for (const reader of [server, bob]) expect([...await reader.contentRouting.get(pk)]).to.deep.equal([...publicKeyToProtobuf(publicKey)])
    expect(statusOf(gateways[0]).records.own).to.equal(0)
  })

  it('learns of every gateway, sends each every key on a stream of its own, and has each key stored once for each', async () => {
    const carol = await startKadNode(nodes, gateways[0])
    await eventually(() => carol.services.kad.routingTable.size === 2)
    await eventually(async () => server.services.dht.findPeer(carol.peerId))
    const cids = Array.from({ length: 200 }, (_, i) => cidOf(`many ${i}`))
    const before = { held: statusOf(server).records.held, vouched: gateways.map(gateway => gatewayOf(gateway).vouchedKeys) }
    for (let i = 0; i < cids.length; i += 10) await Promise.all(cids.slice(i, i + 10).map(cid => carol.contentRouting.provide(cid)))

    await eventually(() => expect(gateways.map((gateway, i) => gatewayOf(gateway).vouchedKeys - before.vouched[i])).to.deep.equal([200, 200]))
    expect(statusOf(server).records.held - before.held, "with the second gateway's word for its addresses, if that came late").to.be.within(400, 401)
    for (const cid of cids) expect(await providersOf(server, cid)).to.deep.equal([idOf(carol)])
  })

  it('is not found by a reader that accepts other vouchers', async () => {
    const cid = cidOf('from a kad client')
    const reader = vouchers => startServer(nodes, { contact: server, init: { clientMode: true, vouchers } })
    expect(await providersOf(await reader([server.peerId]), cid)).to.deep.equal([])
    expect(await providersOf(await reader(gateways.map(idOf)), cid)).to.deep.equal([idOf(alice)])
  })
})

describe('a live kad-dht network, moved as the docs say', () => {
  const protocol = '/my-app/kad/1.0.0'
  const nodes = new Nodes()
  after(async () => await nodes.stop())

  it('has no lookup fail at any step', async function () {
    this.timeout(300_000)
    const members: any[] = []
    const announce = async ({ node, cid, key }) => Promise.all([node.contentRouting.provide(cid), node.contentRouting.put(key, bytes('1'))])
    for (let i = 0; i < 6; i++) {
      const privateKey = await generateKeyPair('Ed25519')
      const node = await startKadNode(nodes, members[0]?.node, { protocol, clientMode: false }, { privateKey })
      members.push({ node, privateKey, cid: cidOf(`member ${i}`), key: bytes(`/v/member ${i}`) })
    }
    await eventually(() => members.every(({ node }) => node.services.kad.routingTable.size > 0))
    for (const member of members) await announce(member)

    const failures: string[] = []
    let lookups = 0
    const lookUp = async (reader, owner) => {
      const signal = AbortSignal.timeout(30_000)
      for await (const { id } of reader.node.contentRouting.findProviders(owner.cid, { signal })) {
        if (!id.equals(owner.node.peerId)) continue
        return text(await reader.node.contentRouting.get(owner.key, { signal })) === '1' && await reader.node.peerRouting.findPeer(id, { signal })
      }
      return false
    }
    /** Every running member looks up every other, whether or not that one is running. */
    const lookUpAll = async (step, readers = members) => {
      for (const reader of readers) {
        await Promise.all(members.filter(owner => owner !== reader).map(async owner => {
          lookups++
          const outcome = await lookUp(reader, owner).catch(error => error)
          if (outcome === false || outcome instanceof Error) failures.push(`${step}: ${members.indexOf(reader)} for ${members.indexOf(owner)}: ${outcome}`)
        }))
      }
    }

    // 1. Start gateways, and have the kad nodes connect to them.
    const gateways = [await startServer(nodes, { gateway: { protocols: [protocol] } })]
    gateways.push(await startServer(nodes, { contact: gateways[0], gateway: { protocols: [protocol] } }))
    await meshed(gateways)
    for (const { node } of members) await node.dial(gateways[0].getMultiaddrs())
    await lookUpAll('gateways started')

    // 2. Provide and put again.
    for (const member of members) await announce(member)
    await eventually(() => gateways.every(gateway => gatewayOf(gateway).queuedKeys === 0))

    // 3. Swap the router of one node at a time, while the others go on looking up.
    for (const [i, member] of members.entries()) {
      const listen = hostsAndPorts(member.node.getMultiaddrs())
      const swap = async () => {
        await member.node.stop()
        member.node = await startServer(nodes, { contact: gateways[0], privateKey: member.privateKey, addresses: { listen } })
        await announce(member)
      }
      await Promise.all([swap(), lookUpAll(`while ${i} moves`, members.filter(other => other !== member))])
      await lookUpAll(`${i} has moved`, [member, members.at(-1)])
    }

    // 4. Stop the gateways.
    for (const gateway of gateways) await gateway.stop()
    await lookUpAll('gateways stopped')
    expect(failures).to.deep.equal([])
    expect(lookups).to.equal(270)
  })
})
