import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { cidOf, eventually, failureOf, gag, idOf, providersOf, statusOf } from '../support/nodes.ts'

describe('peers that keep their sockets open and never reply', () => {
  let network, writer, others, client

  const lists = (node, peer) => statusOf(node).peers.some(({ id }) => id === idOf(peer))
  const silence = nodes => nodes.forEach(node => node.services.gag.silence())

  before(async () => {
    network = await createTestnet({ nodes: 0 })
    for (let i = 0; i < 6; i++) await network.add({ libp2p: { services: { gag } } })
    ;[writer, ...others] = network.nodes
    client = await network.add({ init: { clientMode: true } })
  })

  beforeEach(async () => {
    for (const node of others) node.services.gag.release()
    await network.settled()
  })

  after(async () => await network.stop())

  it('provides and finds with a third of them, without waiting to give them up', async () => {
    const silent = others.slice(0, 2)
    silence(silent)
    await Promise.all([writer, client].map(node => node.contentRouting.provide(cidOf(idOf(node)))))

    // A call that had waited for a timeout would have outlasted the failure detector.
    expect(silent.map(peer => lists(writer, peer))).to.deep.equal([true, true])
    await eventually(async () => {
      expect(await providersOf(client, cidOf(idOf(writer)))).to.deep.equal([idOf(writer)])
      expect(await providersOf(writer, cidOf(idOf(client)))).to.deep.equal([idOf(client)])
    })
  })

  it('ends a call at once when its signal aborts, though no reply has come', async () => {
    silence(others)
    const signal = AbortSignal.timeout(20)
    expect(await failureOf(writer.contentRouting.provide(cidOf('abandoned'), { signal }))).to.equal(signal.reason)
  })

  it('rejects a provide when all are silent, and announces it when they are back', async () => {
    await client.stop()
    silence(others)
    expect(await failureOf(writer.contentRouting.provide(cidOf('unheard')))).to.include({ name: 'NoPeersError' })

    for (const node of others) node.services.gag.release()
    await eventually(() => statusOf(writer).records.unannounced === 0)
    expect(await providersOf(others[0], cidOf('unheard'))).to.deep.equal([idOf(writer)])
  })
})
