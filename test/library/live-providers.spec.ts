import { randomBytes } from 'node:crypto'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { add, cat, joinHelia } from '../support/helia.ts'
import { Nodes, UNTHROTTLED, gag, idOf } from '../support/nodes.ts'
import { Sockets, tcpAt } from '../support/sockets.ts'

describe("Helia's plain cat", function () {
  this.timeout(300_000)
  const [running, sockets] = [new Nodes(), new Sockets()]
  let network, hub, content, cid, seeder

  beforeEach(async () => {
    network = await createTestnet({ nodes: 3 })
    hub = network.nodes[0].getMultiaddrs()
    seeder = await joinHelia(running, hub, { clientMode: true })
    cid = await add(seeder, content = randomBytes(1_500_000))
  })
  afterEach(async () => await Promise.all([running.stop(), network.stop(), sockets.stop()]))

  async function addProvider (options) {
    const node = await running.start({ clientMode: true }, { ...UNTHROTTLED, ...options })
    await node.dial(hub)
    await node.contentRouting.provide(cid)
    return node
  }

  async function expectFetch (gone) {
    const fetcher = await joinHelia(running, hub, { clientMode: true })
    expect((await cat(fetcher, cid)).equals(content)).to.equal(true)
    const found = await Array.fromAsync<any>(fetcher.libp2p.services.dht.findProviders(cid))
    const others = found.filter(({ id }) => !id.equals(fetcher.libp2p.peerId))
    expect(others.map(({ alive }) => alive)).to.deep.equal([true, ...Array(gone).fill(false)])
    expect(String(others[0].id)).to.equal(idOf(seeder.libp2p))
  }

  for (const count of [1, 12, 200]) {
    for (const [how, port] of [['refuse', () => sockets.closed()], ['never answer', () => sockets.silent()]] as const) {
      it(`gets a file of which ${count} other providers have left, whose addresses ${how}`, async () => {
        const addresses = { announce: [tcpAt(await port())] }
        for (let i = 0; i < count; i++) await (await addProvider({ addresses })).stop()
        await expectFetch(count)
      })
    }
  }

  it('gets a file of which 12 other providers have frozen, with their connections open', async () => {
    const frozen = []
    while (frozen.length < 12) frozen.push(await addProvider({ services: { gag } }))
    for (const node of frozen) node.services.gag.silence()
    await expectFetch(frozen.length)
    for (const node of frozen) node.services.gag.release()
  })
})
