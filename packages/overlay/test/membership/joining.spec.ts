import { RING, scaleOf } from '@shingle/overlay'
import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, holdersOf, keyNamed, network, prefilled, violations } from '../support.ts'

describe('joining', () => {
  for (const nodes of [2, 8, 9, 20, 64]) {
    it(`gives every point its cover among ${nodes} nodes`, async () => {
      const simulation = await network(nodes)
      expect(violations(simulation)).to.deep.equal([])
      for (const node of simulation.nodes) {
        const { networkSize, mode, segment } = node.status()
        expect(mode).to.equal('server')
        expect(networkSize).to.be.within(nodes / 1.7, nodes * 1.7)
        expect(segment === 1).to.equal(nodes <= 8)
      }
    })
  }

  it('carries a record from two nodes to forty that join at once', async () => {
    const simulation = await network(2)
    const [provider] = simulation.nodes
    await simulation.settle(provider.provide(keyNamed('a')))
    for (let i = 0; i < 40; i++) await simulation.add({ contact: provider })
    await simulation.run(minutes(1))

    expect(violations(simulation)).to.deep.equal([])
    const { holders, cover } = await holdersOf(simulation, keyNamed('a'))
    expect(holders).to.equal(cover)
  })

  it('looks for one more successor when r rises and nothing else changes', async () => {
    const simulation = await prefilled(250)
    const { parts } = simulation.nodes.map(node => node.overlay).find(({ parts: { ring, context } }) =>
      ring.at(12).offset > context.self.scale.reach * 1.1 && RING - ring.at(-12).offset > context.self.scale.reach * 1.1)
    parts.context.self.scale = scaleOf(270)
    parts.ring.update()
    await simulation.run(1500)
    expect(parts.ring.neighbours).to.have.length(26)
  })

  it('joins through a client', async () => {
    const simulation = await network(12)
    const joiner = await simulation.add({ contact: await addClient(simulation) })
    await simulation.run(seconds(20))
    expect(joiner.status()).to.include({ mode: 'server', neighbours: 12 })
  })

  it('merges two networks through one connection', async () => {
    const simulation = await network(24)
    const old = [...simulation.nodes]
    const founder = await simulation.add({ contact: null })
    for (let i = 0; i < 23; i++) await simulation.add({ contact: founder })
    await simulation.run(seconds(30))
    await simulation.settle(Promise.all([old[0].provide(keyNamed('old')), founder.provide(keyNamed('new'))]))
    await simulation.settle(founder.overlay.introduce(old[1].id))
    await simulation.run(minutes(2))

    expect(violations(simulation)).to.deep.equal([])
    expect(await simulation.settle(founder.findProviders(keyNamed('old')))).to.deep.equal([old[0].id])
    expect(await simulation.settle(old[2].findProviders(keyNamed('new')))).to.deep.equal([founder.id])
  })
})
