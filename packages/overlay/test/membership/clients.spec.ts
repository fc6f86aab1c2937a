import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { behindNat, addClient, keyNamed, network } from '../support.ts'

describe('clients', () => {
  it('soon finds the one server that can dial it, however long the first could not', async () => {
    const simulation = await network(1)
    const node = await simulation.add({ wrap: behindNat })
    await simulation.run(minutes(30))
    await simulation.grow(8, { initOf: () => ({ contact: simulation.nodes[0] }) })
    const refusing = new Set()
    simulation.network.blocks = (from, to) => to === node.host && (refusing.size < 4 ? Boolean(refusing.add(from)) : refusing.has(from))
    node.host.reachable = true
    await simulation.run(minutes(15))
    expect([refusing.size, node.serving]).to.deep.equal([4, true])
  })

  it('keeps a node behind NAT out of every cover, and still lets it provide and be found', async () => {
    const simulation = await network(12)
    const hidden = await simulation.add({ wrap: host => Object.assign(host, { reachable: false }) })
    let served = false
    await simulation.run(minutes(2), () => (served ||= hidden.serving && hidden.overlay.joined))
    await simulation.settle(hidden.provide(keyNamed('a')))

    expect(served).to.equal(false)
    expect(hidden.status().records.held).to.equal(0)
    expect(await simulation.settle(simulation.nodes[0].findProviders(keyNamed('a')))).to.deep.equal([hidden.id])
    expect((await simulation.settle(simulation.nodes[1].findPeer(hidden.id, { fresh: true }))).addresses).to.deep.equal(hidden.host.announced)

    hidden.host.reachable = true
    await simulation.run(minutes(15), () => hidden.serving)
    expect(hidden.serving).to.equal(true)
  })

  it('points clients elsewhere once it has its fill', async () => {
    const simulation = await network(10, { options: { limits: { clients: 2 } } })
    const clients = []
    for (let i = 0; i < 6; i++) clients.push(await addClient(simulation, { contact: simulation.nodes[0] }))
    await simulation.run(seconds(30))
    for (const node of simulation.nodes) expect(node.status().clients).to.be.at.most(2)
    for (const client of clients) await simulation.settle(client.provide(keyNamed('a')))
    expect(await simulation.settle(simulation.nodes[1].findProviders(keyNamed('a')))).to.have.length(6)
  })
})
