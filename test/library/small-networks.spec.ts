import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, meshed, providersOf, statusOf, text, versioned } from '../support/nodes.ts'

describe('the smallest networks', () => {
  const nodes = new Nodes()
  let network

  afterEach(async () => {
    await nodes.stop()
    await network?.stop()
  })

  it('lets every node find what each provides and puts, at 2, 3, r and r + 1 nodes', async () => {
    network = await createTestnet({ nodes: 1, init: versioned })
    for (const size of [2, 3, 8, 9]) {
      while (network.nodes.length < size) await network.add()
      await network.settled()
      expect(statusOf(network.nodes[0]).replication).to.equal(8)
      for (const [i, writer] of network.nodes.entries()) {
        const cid = cidOf(`${i} of ${size}`)
        await writer.contentRouting.provide(cid)
        for (const reader of network.nodes) expect(await providersOf(reader, cid)).to.deep.equal([idOf(writer)])
        await writer.contentRouting.put(bytes(`/v/${i}`), bytes(`${size}`))
        expect(text(await network.nodes[(i + 1) % size].contentRouting.get(bytes(`/v/${i}`)))).to.equal(`${size}`)
      }
    }
  })

  it('works with one server and only clients', async () => {
    network = await createTestnet({ nodes: 1, init: versioned })
    const [server] = network.nodes
    const [first, second] = [await network.add({ init: { clientMode: true } }), await network.add({ init: { clientMode: true } })]

    await first.contentRouting.provide(cidOf("a client's"))
    await server.contentRouting.provide(cidOf("the server's"))
    await first.contentRouting.put(bytes('/v/key'), bytes('7'))

    expect(await providersOf(second, cidOf("a client's"))).to.deep.equal([idOf(first)])
    expect(await providersOf(second, cidOf("the server's"))).to.deep.equal([idOf(server)])
    expect(text(await second.contentRouting.get(bytes('/v/key')))).to.equal('7')
    await eventually(async () => expect((await second.peerRouting.findPeer(first.peerId)).multiaddrs).to.have.length(1))
  })

  it('provides straight after the first dial of two new nodes, from either end', async () => {
    const [caller, called] = [await nodes.start(), await nodes.start()]
    await caller.dial(called.getMultiaddrs())
    await Promise.all([caller.contentRouting.provide(cidOf('caller')), called.contentRouting.provide(cidOf('called'))])

    expect(await providersOf(called, cidOf('caller'))).to.deep.equal([idOf(caller)])
    expect(await providersOf(caller, cidOf('called'))).to.deep.equal([idOf(called)])
  })

  it('joins two nodes that dial each other at the same moment', async () => {
    const [left, right] = [await nodes.start(), await nodes.start()]
    await Promise.all([left.dial(right.getMultiaddrs()), right.dial(left.getMultiaddrs())])
    await left.contentRouting.provide(cidOf('crossed'))

    await meshed([left, right])
    expect(await providersOf(right, cidOf('crossed'))).to.deep.equal([idOf(left)])
  })

  it('rejects a write from a lone node, and announces the key once a peer comes', async () => {
    const lone = await nodes.start()
    const [error, found] = await Promise.all([failureOf(lone.contentRouting.provide(cidOf('early'))), Array.fromAsync(lone.contentRouting.findProviders(cidOf('absent')))])
    expect(error).to.include({ name: 'NoPeersError' })
    expect(error.message).to.contain('dial a peer')
    expect(found).to.deep.equal([])
    expect(statusOf(lone).records).to.include({ own: 1, unannounced: 1 })

    const later = await nodes.start()
    await later.dial(lone.getMultiaddrs())
    await eventually(() => statusOf(lone).records.unannounced === 0)
    expect(await providersOf(later, cidOf('early'))).to.deep.equal([idOf(lone)])
  })

  it('joins through a client', async () => {
    network = await createTestnet({ nodes: 2 })
    const client = await network.add({ init: { clientMode: true } })
    await client.contentRouting.provide(cidOf('behind a client'))

    const joiner = await nodes.start({}, UNTHROTTLED)
    await joiner.dial(client.getMultiaddrs())
    expect(await providersOf(joiner, cidOf('behind a client'))).to.deep.equal([idOf(client)])
    await meshed([...network.nodes.slice(0, 2), joiner])
  })

  it('merges two networks through one connection', async () => {
    network = await createTestnet({ nodes: 2 })
    const other = await createTestnet({ nodes: 2 })
    nodes.all.push(other)
    await network.nodes[0].contentRouting.provide(cidOf('ours'))
    await other.nodes[0].contentRouting.provide(cidOf('theirs'))

    await network.nodes[1].dial(other.nodes[1].getMultiaddrs())
    await meshed([...network.nodes, ...other.nodes])
    await eventually(async () => {
      expect(await providersOf(other.nodes[0], cidOf('ours'))).to.deep.equal([idOf(network.nodes[0])])
      expect(await providersOf(network.nodes[0], cidOf('theirs'))).to.deep.equal([idOf(other.nodes[0])])
    })
  })

  for (const [setting, init] of [['geometry', { geometry: 'halving' }], ['replication', { replication: 3 }]] as const) {
    it(`names a difference in ${setting} at both ends`, async () => {
      const [usual, odd] = [await nodes.start(), await nodes.start(init)]
      await odd.dial(usual.getMultiaddrs())

      const error = await failureOf(odd.contentRouting.provide(cidOf('mismatch')))
      expect(error).to.include({ name: 'SettingsMismatchError' })
      expect(error.message).to.contain(`"${setting}"`)
      expect(statusOf(usual).lastMismatch).to.contain(`"${setting}"`)
      expect([statusOf(usual).joined, statusOf(odd).joined]).to.deep.equal([false, false])
    })
  }
})
