import { RING } from '@shingle/overlay'
import { minutes } from '@shingle/sim'
import { expect } from 'chai'
import { prefilled, violations } from '../support.ts'

describe('moves', () => {
  it('draws far nodes into a region that stays thin (slow)', async () => {
    const simulation = await prefilled(400)
    const longest = () => Math.max(...simulation.nodes.map(node => node.status().segment)) / (13 / 400)
    for (const node of simulation.nodes.filter(({ position }) => position < RING * 0.08)) simulation.crash(node)
    await simulation.run(minutes(4))
    expect(simulation.nodes.filter(node => node.overlay.parts.context.self.index !== 0).length).to.be.above(5)
    expect(longest()).to.be.below(2.5)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('draws movers from beyond its own links, and most of them into the hole, not its rim (slow)', async () => {
    const simulation = await prefilled(400, { options: { dimensions: 3 } })
    const byHost = new Map(simulation.nodes.map(node => [node.host, node]))
    const wereLinked = []
    simulation.network.onSend = (from, to, { body }) => {
      if (body?.move !== undefined) wereLinked.push(byHost.get(from).overlay.parts.links.peers.get(to.id).kept)
    }
    for (const node of simulation.nodes.filter(({ position }) => position < RING * 0.06)) simulation.crash(node)
    await simulation.run(minutes(3))
    const movers = simulation.nodes.filter(node => node.overlay.parts.context.self.index !== 0)
    expect(movers.length).to.be.above(5)
    expect(wereLinked.filter(Boolean).length).to.be.below(wereLinked.length / 4)
    expect(movers.filter(({ position }) => position < RING * 0.06).length).to.be.at.least(0.7 * movers.length)
  })
})
