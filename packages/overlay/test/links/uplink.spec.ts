import { fromText } from '@shingle/overlay'
import { Line, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { counters, keyNamed, prefilled } from '../support.ts'

describe('a slow uplink', () => {
  for (const [servers, kbps, puts, bytes] of [
    [60, 2000, 50, 8000], [60, 1000, 50, 8000], [8, 1000, 50, 8000], [60, 256, 20, 8000], [60, 1000, 10, 60_000], [60, 1000, 300, 1000]
  ]) {
    it(`carries ${puts} puts of ${bytes} bytes at ${kbps} kbit/s among ${servers} servers, in under three times their size, and lookups too`, async () => {
      const simulation = await prefilled(servers, { options: counters })
      const [node, other] = simulation.nodes
      const keys = Array.from({ length: 20 }, (_, i) => keyNamed(i))
      await simulation.settle(Promise.all(keys.map(key => other.provide(key))))
      const line = node.host.line = new Line(simulation.random.fork(), kbps)
      let deaths = 0
      for (const { overlay } of simulation.nodes) overlay.parts.detector.dead.on(() => deaths++)

      const written = Promise.all(Array.from({ length: puts }, (_, i) => node.put(fromText(`/note/${i}`), new Uint8Array(bytes))))
      const lookups = []
      for (const key of keys) {
        const startedAt = simulation.clock.elapsed()
        lookups.push(node.findProviders(key, {}, 1).then(ids => [ids, simulation.clock.elapsed() - startedAt < seconds(1.5)]))
        await simulation.run(100)
      }
      await simulation.settle(written)
      expect(await simulation.settle(Promise.all(lookups))).to.deep.equal(keys.map(() => [[other.id], true]))
      expect(line.sentBytes).to.be.below(3 * puts * bytes)
      expect(deaths).to.equal(0)
    })
  }

  it('is waited for by a withdrawal, when it has only lost a packet', async () => {
    const simulation = await prefilled(20)
    for (const { host } of simulation.nodes) host.line = new Line(simulation.random.fork(), Infinity, 0.02)
    const stale = await simulation.settle(Promise.all(Array.from({ length: 60 }, async (_, i) => {
      const owner = simulation.anyNode()
      await owner.provide(keyNamed(i))
      await owner.withdraw(keyNamed(i))
      return await Promise.all(simulation.nodes.map(reader => reader.findProviders(keyNamed(i), { local: true })))
    })))
    expect(stale.flat(2)).to.deep.equal([])
  })
})
