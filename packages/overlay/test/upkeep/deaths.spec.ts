import { hours, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { prefilled, violations } from '../support.ts'

describe('a death', () => {
  it('tells far peers of a death long before they would probe', async () => {
    const simulation = await prefilled(600, { experiments: { fixedPeriods: { watchMs: seconds(30), probeMs: hours(10) } } })
    await simulation.run(seconds(35))
    const linkersOf = node => simulation.nodes.filter(other => other.overlay.parts.links.peers.get(node.id)?.entries > 0)
    const victim = simulation.nodes.find(node => linkersOf(node).length > 20)
    simulation.crash(victim)
    await simulation.run(seconds(50))
    // Those that it linked to as well: they route through their inbound links, and keep a place for each.
    expect(simulation.nodes.filter(other => other.overlay.parts.links.peers.get(victim.id)?.kept)).to.have.length(0)
  })

  it('notices the death of its last successor though the news is lost', async () => {
    const simulation = await prefilled(60)
    const [node] = simulation.nodes
    const { ring, links, obituaries, context: { self } } = node.overlay.parts
    const { id } = ring.at(self.scale.replication)
    obituaries.received = () => {}
    await simulation.run(seconds(40))
    simulation.crash(simulation.nodes.find(other => other.id === id))

    await simulation.run(seconds(90))
    expect(links.peers.has(id)).to.equal(false)
    expect(violations(simulation)).to.deep.equal([])
  })
})
