import { fromText } from '@shingle/overlay'
import { seconds } from '@shingle/sim'
import { expect } from 'chai'
import { showsNewest } from '../../src/asker/read-plan.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { addClient, counters, coverOf, keysNamed, network, outcomeOf } from '../support.ts'

const key = fromText('/count/x')

describe('a server that wakes from sleep', () => {
  for (const [size, sleptSeconds] of [[3, 50], [10, 20], [10, 50], [10, 600], [40, 50]]) {
    it(`gives the present value or an error, among ${size} after ${sleptSeconds} s`, async () => {
      const simulation = await network(size, { options: counters })
      const [sleeper, writer] = coverOf(simulation, key)
      await simulation.settle(writer.put(key, fromText('1')))
      await simulation.run(seconds(5))
      const wake = simulation.suspend(sleeper)
      // Its lid is shut, so nothing waits in its sockets.
      simulation.partition([sleeper])
      await simulation.run(seconds(sleptSeconds / 2))
      await simulation.settle(writer.put(key, fromText('2')))
      await simulation.run(seconds(sleptSeconds / 2))
      wake()

      const outcomes = [await outcomeOf(simulation, sleeper.get(key))]
      await simulation.run(seconds(40))
      outcomes.push(await outcomeOf(simulation, sleeper.get(key)))
      expect(outcomes).to.deep.equal(['NoPeersError', 'NoPeersError'])
      simulation.partition([])
      for (let i = 0; i < 60; i++) {
        outcomes.push(await outcomeOf(simulation, sleeper.get(key)))
        await simulation.run(seconds(1))
      }
      expect(outcomes).to.not.include('1')
      expect(outcomes.at(-1)).to.equal('2')
    })
  }

  it('takes a version for the newest only from holders that would know', () => {
    const cases = [
      [{ others: 0, sureOthers: 0, own: 'sure' }, false], [{ others: 0, sureOthers: 0, own: 'sure' }, true],
      [{ others: 1, sureOthers: 1, own: undefined }, false], [{ others: 4, sureOthers: 0, own: 'unsure' }, false], [{ others: 5, sureOthers: 0, own: 'unsure' }, false]
    ]
    expect(cases.map(([heard, speaksAlone]) => showsNewest(heard, scaleOf(64), speaksAlone))).to.deep.equal([false, true, true, false, true])
  })
})

describe('servers whose datastores hang', () => {
  for (const seed of [1, 2, 3, 4, 5, 6]) {
    it(`are passed over as silent ones are, and catch up afterwards, from seed ${seed}`, async () => {
      const simulation = await network(10, { seed, options: counters })
      const [hung, [writer]] = [simulation.nodes.slice(0, 3), simulation.nodes.slice(3)]
      const [early, late] = [keysNamed(20).slice(0, 10), keysNamed(20).slice(10)]
      await simulation.settle(Promise.all([...early.map(key => writer.provide(key)), writer.put(key, fromText('1'))]))
      const settled = await addClient(simulation)
      await simulation.run(seconds(20))
      const { promise, resolve } = Promise.withResolvers()
      for (const { store } of hung) store.hang = promise

      async function promptly (call) {
        const startedAt = simulation.clock.elapsed()
        const outcome = await outcomeOf(simulation, call)
        expect(simulation.clock.elapsed() - startedAt).to.be.below(seconds(3))
        return outcome
      }
      for (const key of late) expect(await promptly(writer.provide(key))).to.equal(undefined)
      await promptly(writer.put(key, fromText('2')))
      for (const reader of [settled, await addClient(simulation, { contact: hung[0] }), hung[1]]) {
        for (const key of [...early, ...late]) expect(await promptly(reader.findProviders(key))).to.deep.equal([writer.id])
        expect(await promptly(reader.get(key))).to.equal('2')
      }

      for (const { store } of hung) store.hang = undefined
      resolve()
      await simulation.run(seconds(60))
      for (const node of hung.filter(node => coverOf(simulation, key).includes(node))) expect(await outcomeOf(simulation, node.get(key, { local: true }))).to.equal('2')
    })
  }
})
