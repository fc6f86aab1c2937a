import { randomBytes } from 'node:crypto'
import { ipns } from '@helia/ipns'
import { unixfs } from '@helia/unixfs'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { joinHelia } from '../support/helia.ts'
import { Nodes, cidOf, eventually, idOf, meshed, providersOf } from '../support/nodes.ts'

describe('Helia', () => {
  const running = new Nodes()
  let network

  const startHelia = async (init = {}) => joinHelia(running, network.nodes[0].getMultiaddrs(), init)

  before(async () => { network = await createTestnet({ nodes: 2 }) })
  afterEach(async () => await running.stop())
  after(async () => await network.stop())

  it('fetches a file by CID from a node that it is not connected to', async () => {
    const [adder, fetcher] = [await startHelia({ clientMode: true }), await startHelia({ clientMode: true })]
    const content = randomBytes(1_500_000)
    const cid = await unixfs(adder).addBytes(content)
    await adder.routing.provide(cid)
    expect(fetcher.libp2p.getConnections(adder.libp2p.peerId)).to.deep.equal([])

    expect(Buffer.concat(await Array.fromAsync(unixfs(fetcher).cat(cid))).equals(content)).to.equal(true)
  })

  it('stops providing a block that it deletes', async () => {
    const helia = await startHelia({ clientMode: true })
    const cid = await unixfs(helia).addBytes(randomBytes(100))
    await helia.routing.provide(cid)
    expect(await providersOf(network.nodes[1], cid)).to.deep.equal([idOf(helia.libp2p)])

    await helia.blockstore.delete(cid)
    await eventually(async () => expect(await providersOf(network.nodes[1], cid)).to.deep.equal([]))
  })

  it('publishes and updates an IPNS name, among servers that are not Helia', async () => {
    const [publisher, resolver] = [await startHelia(), await startHelia()]
    const [writing, reading] = [ipns(publisher), ipns(resolver)]
    await meshed([...network.nodes, publisher.libp2p, resolver.libp2p])

    for (const version of ['first', 'second']) {
      const { publicKey } = await writing.publish('site', cidOf(version))
      const results = await Array.fromAsync<any>(reading.resolve(publicKey, { nocache: true }))
      expect(results.at(-1).value).to.equal(`/ipfs/${cidOf(version)}`)
    }
  })
})
