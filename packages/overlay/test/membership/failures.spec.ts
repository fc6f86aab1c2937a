import { distance, fromText, toText } from '@shingle/overlay'
import { Simulation, hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { keyNamed, network, prefilled, violations } from '../support.ts'

describe('failures', () => {
  it('finds its way back after losing a whole side (slow)', async () => {
    const simulation = await prefilled(200, { experiments: { noMoves: true } })
    const [survivor] = simulation.nodes
    const clockwise = [...simulation.nodes].sort((a, b) => distance(survivor.position, a.position) - distance(survivor.position, b.position))
    for (const node of clockwise.slice(1, 31)) simulation.crash(node)
    await simulation.run(minutes(2))
    expect(survivor.overlay.parts.ring.at(1).id).to.equal(clockwise[31].id)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('probes faster when it sees more deaths', async () => {
    const simulation = await prefilled(40, { options: { targetLoss: 0.003 } })
    const [node] = simulation.nodes
    await simulation.run(minutes(40))
    const calm = node.status()
    for (let i = 0; i < 14; i++) {
      simulation.crash(simulation.nodes.find(other => other !== node && node.overlay.parts.links.peers.get(other.id)?.uses > 0))
      await simulation.add()
      await simulation.run(seconds(45))
    }
    const stormy = node.status()
    expect(stormy.failuresPerHour).to.be.above(5 * calm.failuresPerHour)
    expect(stormy.probePeriodMs).to.be.below(0.75 * calm.probePeriodMs)
  })

  it('merges the halves of a partition, keeping the newer value and the withdrawal', async () => {
    const simulation = await network(30, { options: { validators: { note: () => {} } } })
    const [a, b] = [simulation.nodes.slice(0, 9), simulation.nodes.slice(9)]
    const name = fromText('/note/x')
    await simulation.settle(a[0].provide(keyNamed('gone')))
    simulation.partition(a)
    await simulation.run(minutes(10))
    await simulation.settle(b[0].put(name, fromText('older')))
    await simulation.settle(Promise.all([a[1].put(name, fromText('newer')), a[0].withdraw(keyNamed('gone')), b[1].provide(keyNamed('kept'))]))
    simulation.partition([])
    await simulation.run(minutes(2))

    expect(violations(simulation)).to.deep.equal([])
    for (const node of [a[2], b[2]]) {
      expect(toText(await simulation.settle(node.get(name)))).to.equal('newer')
      expect(await simulation.settle(node.findProviders(keyNamed('gone')))).to.deep.equal([])
      expect(await simulation.settle(node.findProviders(keyNamed('kept')))).to.deep.equal([b[1].id])
    }
  })

  it('rejoins after a restart through remembered peers, with its records', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    const { held } = node.status().records
    simulation.crash(node)
    await simulation.run(hours(1))
    const restarted = await simulation.restart(node)
    expect(restarted.status().records.held).to.equal(held)
    await simulation.run(seconds(20))
    expect(restarted.status()).to.include({ mode: 'server', neighbours: 11 })
  })

  it('concludes nothing from an hour of suspension, or from a clock that jumps', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    let deaths = 0
    node.overlay.parts.detector.dead.on(() => deaths++)
    const lookup = node.findProviders(keyNamed('absent'))
    await simulation.run(1)
    const resume = simulation.suspend(node)
    await simulation.run(hours(1))
    resume()
    await simulation.settle(lookup.catch(() => {}))
    node.clock.offsetMs = hours(5)
    await simulation.run(minutes(2))
    expect(deaths).to.equal(0)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('counts only so many servers from one public subnet in a cover', async () => {
    const simulation = new Simulation({ seed: 3, standIns: 'signatures', options: { limits: { serversPerSubnet: 2 } } })
    const honest = await simulation.add()
    for (let i = 0; i < 5; i++) await simulation.add({ contact: honest, wrap: host => Object.assign(host, { subnet: '203.0.113' }) })
    await simulation.run(seconds(30))
    expect(honest.status().neighbours).to.equal(2)
  })
})
