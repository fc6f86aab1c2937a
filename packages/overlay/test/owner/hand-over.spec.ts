import { hours, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { holdersOf, keyNamed, network, violations } from '../support.ts'

describe('handing over', () => {
  it('drops records that its segment has lost, once they are handed over (slow)', async () => {
    const simulation = await network(2)
    const [first] = simulation.nodes
    await simulation.settle(Promise.all(Array.from({ length: 100 }, (_, i) => first.provide(keyNamed(i)))))
    await simulation.grow(60)
    await simulation.run(hours(1.5))

    expect(first.status().records.held).to.be.below(70)
    for (let i = 0; i < 100; i++) expect((await holdersOf(simulation, keyNamed(i))).holders).to.be.at.least(9)
  })

  it('hands over and drops its records on becoming a client', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    expect(node.status().records.held).to.be.above(0)
    await simulation.settle(node.overlay.setMode('client'))
    await simulation.run(seconds(30))
    expect(node.status().records.held).to.equal(0)
    expect(violations(simulation)).to.deep.equal([])
  })
})
