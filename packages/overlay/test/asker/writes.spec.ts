import { distance, pointOf } from '@shingle/overlay'
import { RingObserver, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { coverOf, failure, holdersOf, keyNamed, network, outsider, prefilled } from '../support.ts'

describe('a write', () => {
  it('writes in one round trip where it is linked to most of the cover, and still reaches the rest', async () => {
    const simulation = await prefilled(40, { latency: uniformLatency(20) })
    const { reach } = simulation.nodes[0].overlay.parts.context.self.scale
    // A cover that has a quorum to give with one member left out.
    const key = Array.from({ length: 50 }, (_, i) => keyNamed(i)).find(key => {
      const away = coverOf(simulation, key).map(({ position }) => distance(position, pointOf(key)) / reach)
      return away.filter(q => q < 1).length >= 10 && away.filter(q => q > 0.5 && q < 1).length >= 4
    })
    const writer = outsider(simulation, key)
    const { links } = writer.overlay.parts
    links.drop(links.peers.get(coverOf(simulation, key).find(({ id }) => links.peers.has(id)).id))

    const startedAt = simulation.clock.elapsed()
    await simulation.settle(writer.provide(key))
    expect(simulation.clock.elapsed() - startedAt).to.equal(20)
    await simulation.run(10)
    const { holders, cover } = await holdersOf(simulation, key)
    expect(holders).to.equal(cover)
  })

  it('provides after a short wait with half of the cover silent, and rejects with all of it silent', async () => {
    const simulation = await prefilled(8, { latency: uniformLatency(20) })
    const [provider, ...others] = simulation.nodes
    for (const node of others.slice(3)) simulation.crash(node)
    const startedAt = simulation.clock.elapsed()
    await simulation.settle(provider.provide(keyNamed('a')))
    expect(simulation.clock.elapsed() - startedAt).to.be.below(400)
    for (const node of others) simulation.crash(node)
    expect((await failure(simulation, provider.provide(keyNamed('b')))).name).to.equal('NoPeersError')
  })

  it('reaches the whole cover, with real signatures', async () => {
    const simulation = await prefilled(40, { standIns: undefined })
    const key = keyNamed('a')
    await simulation.settle(outsider(simulation, key).provide(key))
    await simulation.run(seconds(1))
    const { holders, cover } = await holdersOf(simulation, key)
    expect(holders).to.equal(cover).and.at.least(10)
  })

  it('reaches the whole cover just after some nodes have raised their r (slow)', async () => {
    const simulation = await network(70, { seed: 1, standIns: 'signatures and codec', settleMs: minutes(1) })
    expect(new Set(simulation.nodes.map(node => node.status().replication))).to.deep.equal(new Set([10, 11]))
    const keys = Array.from({ length: 300 }, (_, i) => keyNamed(i))
    await simulation.settle(Promise.all(keys.map(key => simulation.anyNode().provide(key))))
    await simulation.run(900)
    expect(await new RingObserver(simulation.nodes).keysHeld(keys.map(bytes => ({ kind: 'provider', bytes })))).to.include({ onWholeCover: 1 })
  })
})
