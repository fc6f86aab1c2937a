import { encodeFrame, fromText } from '@shingle/overlay'
import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { ask, countFound, keyNamed, keysNamed, network, violations } from '../support.ts'

const bridgedOf = node => node.status().peers.filter(({ via }) => via !== undefined)

/** Two gateways, and two sites that cannot dial each other. */
async function twoSites (size) {
  const simulation = await network(2)
  const gateways = [...simulation.nodes]
  const siteOf = new Map()
  simulation.network.blocks = (from, to) => siteOf.has(from.id) && siteOf.has(to.id) && siteOf.get(from.id) !== siteOf.get(to.id)
  const sites = [[], []]
  for (let i = 0; i < 2 * size; i++) {
    const node = await simulation.add({ contact: gateways[0] })
    siteOf.set(node.id, i % 2)
    sites[i % 2].push(node)
    await simulation.run(seconds(1))
  }
  await simulation.run(minutes(1))
  return { simulation, gateways, sites }
}

describe('servers that cannot all reach each other', () => {
  it('find at one site what the other provides, and count whom they cannot dial', async () => {
    const { simulation, gateways, sites } = await twoSites(9)
    const keys = keysNamed(60)
    await simulation.settle(Promise.all(keys.map((key, i) => sites[0][i % 9].provide(key))))
    for (const reader of sites[1]) expect(await countFound(simulation, reader, keys)).to.equal(60)
    expect(violations(simulation)).to.deep.equal([])
    for (const node of sites.flat()) expect(node.status().unreachable).to.be.within(5, 9)
    expect(gateways.map(node => node.status().unreachable)).to.deep.equal([0, 0])
  })

  it('move to the other gateway when one dies, and dial each other when the firewall goes', async () => {
    const { simulation, gateways, sites } = await twoSites(5)
    simulation.crash(gateways[0])
    await simulation.run(minutes(2))
    expect(violations(simulation)).to.deep.equal([])
    expect([...new Set(sites.flat().flatMap(bridgedOf).map(({ via }) => via))]).to.deep.equal([gateways[1].id])
    simulation.network.blocks = undefined
    await simulation.run(minutes(10))
    expect(sites.flat().flatMap(bridgedOf)).to.deep.equal([])
    expect(violations(simulation)).to.deep.equal([])
  })

  it('use the one direction that a firewall allows', async () => {
    const simulation = await network(6)
    const [shy] = simulation.nodes
    const joiner = await simulation.add({ contact: simulation.nodes[1] })
    simulation.network.blocks = (from, to) => from === joiner.host && to === shy.host
    await simulation.run(seconds(30))
    expect(joiner.host.isWiredTo(shy.host)).to.equal(true)
    expect([joiner, shy].flatMap(bridgedOf)).to.deep.equal([])
  })

  it('give no stale answer after a withdrawal, with a tenth of the pairs cut (slow)', async () => {
    const simulation = await network(0)
    simulation.network.blocks = (from, to) => from.id !== simulation.nodes[0].id && to.id !== simulation.nodes[0].id && (from.site + to.site) % 10 === 0
    await simulation.grow(30, { initOf: () => ({ contact: simulation.nodes[0] }) })
    await simulation.run(minutes(2))
    const keys = keysNamed(30)
    await simulation.settle(Promise.all(keys.map((key, i) => simulation.nodes[i].provide(key))))
    await simulation.run(minutes(1))
    await simulation.settle(Promise.all(keys.map((key, i) => simulation.nodes[i].withdraw(key))))
    const stale = await simulation.settle(Promise.all(simulation.nodes.flatMap(reader => keys.map(key => reader.findProviders(key)))))
    expect(stale.flat()).to.deep.equal([])
  })

  it('all get in, and leave room for more, where hosts allow 20 connections', async () => {
    const simulation = await network(0)
    await simulation.grow(26, { initOf: () => ({ contact: simulation.nodes[0], maxConnections: 20 }) })
    await simulation.run(minutes(1))
    expect(violations(simulation)).to.deep.equal([])
    for (const node of simulation.nodes) expect([node.serving, node.host.wires.size <= 18]).to.deep.equal([true, true])
    await simulation.settle(simulation.nodes[25].provide(keyNamed('a')))
    expect(await countFound(simulation, simulation.nodes[0], [keyNamed('a')])).to.equal(1)
  })

  it('let no server pose as the gateway of a peer that has not chosen it', async () => {
    const { simulation, gateways, sites: [[victim], [other]] } = await twoSites(1)
    const posed = (await simulation.newSigner()).id
    const bridge = { to: '', from: posed, nonce: new Uint8Array(16), full: false, signature: fromText('forged'), addresses: [] }
    expect((await ask(simulation, gateways[0], victim, { type: 'bridge', bridge })).refusal.code).to.equal('declined')

    const [{ via }] = bridgedOf(victim)
    const { links } = gateways.find(({ id }) => id !== via).overlay.parts
    for (const from of [other.id, posed]) links.calls.carry(links.peers.get(victim.id), { to: '', from, frame: encodeFrame({ size: 0 }) }, false)
    await simulation.run(seconds(1))
    expect(victim.overlay.parts.links.peers.has(posed)).to.equal(false)
    expect(victim.overlay.parts.links.peers.get(other.id).serving).to.equal(true)
  })

  it('let no gateway take over a direct link by playing an old request again', async () => {
    const simulation = await network(3)
    const [asker, gateway, target] = simulation.nodes
    let request
    simulation.network.onSend = (from, to, { body }) => { if (from === gateway.host && to === target.host) request ??= body?.bridge }
    await simulation.settle(asker.overlay.parts.bridges.build(target.overlay.parts.context.self.contact()))
    expect(bridgedOf(target)).to.have.length(1)
    await simulation.run(minutes(1))
    expect(bridgedOf(target)).to.deep.equal([])
    expect((await ask(simulation, gateway, target, { type: 'bridge', bridge: request })).refusal.code).to.equal('declined')
    expect(bridgedOf(target)).to.deep.equal([])
  })
})
