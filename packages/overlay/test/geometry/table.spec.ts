import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { network } from '../support.ts'

describe('the table', () => {
  it('links to nearer peers as it samples round trips (slow)', async () => {
    const simulation = await network(100, { settleMs: seconds(5), options: { dimensions: 2 } })
    const roundTrip = () => simulation.nodes.flatMap(node => [...node.overlay.parts.table.entries.values()].flatMap(entry => entry.links.map(peer => peer.nearestMs)))
      .filter(Number.isFinite).reduce((sum, ms, _, all) => sum + ms / all.length, 0)
    const before = roundTrip()
    await simulation.run(minutes(4))
    expect(roundTrip()).to.be.below(0.95 * before)
  })

  it('links a small network throughout', async () => {
    const { nodes } = await network(40)
    expect(nodes.reduce((sum, node) => sum + node.status().peers.length / nodes.length, 0)).to.be.above(37.5)
  })
})
