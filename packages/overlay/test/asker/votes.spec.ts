import { fromText, toText } from '@shingle/overlay'
import { seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, counters, outcomeOf, prefilled } from '../support.ts'

const notes = count => Array.from({ length: count }, (_, i) => fromText(`/note/${i}`))

describe('a vote on a value', () => {
  it('gives an acknowledged overwrite, though its writer stalls as the call resolves', async () => {
    const simulation = await prefilled(10, { options: { ...counters, replication: 4 }, latency: uniformLatency(2) })
    const reader = await addClient(simulation)
    const [first, second] = simulation.nodes
    const outcomes = []
    for (const key of notes(20)) {
      await simulation.settle(first.put(key, fromText('old')))
      await simulation.run(seconds(1))
      await simulation.settle(second.put(key, fromText('new')).then(() => { second.host.side = 1 }))
      outcomes.push(await outcomeOf(simulation, reader.get(key)))
      second.host.side = 0
      await simulation.run(seconds(60))
    }
    expect([...new Set(outcomes)]).to.deep.equal(['new'])
  })

  it('gives the old value or the new while an overwrite is on its way', async () => {
    const simulation = await prefilled(40, { options: counters })
    const [writer, ...readers] = simulation.nodes
    const reads = []
    for (const key of notes(4)) {
      await simulation.settle(writer.put(key, fromText('old')))
      await simulation.run(seconds(1))
      const writing = writer.put(key, fromText('new'))
      for (const reader of readers) {
        reads.push(reader.get(key).then(toText, error => error.name))
        await simulation.run(4)
      }
      await simulation.settle(writing)
    }
    expect([...new Set(await simulation.settle(Promise.all(reads)))]).to.have.members(['old', 'new'])
  })

  for (const [outcome, when, stayFull] of [['NoMajorityError', 'stay split', true], ['new', 'are split until the read has them repair', false]]) {
    it(`ends in ${outcome} when the holders ${when}`, async () => {
      const simulation = await prefilled(6, { options: counters })
      const [key] = notes(1)
      const reader = await addClient(simulation)
      await simulation.settle(simulation.nodes[0].put(key, fromText('old')))
      await simulation.run(seconds(1))
      for (const node of simulation.nodes.slice(3, 6)) node.store.full = true
      await simulation.settle(simulation.nodes[0].put(key, fromText('new')).catch(() => {}))
      for (const node of simulation.nodes.slice(3, 6)) node.store.full = stayFull
      expect(await outcomeOf(simulation, reader.get(key))).to.equal(outcome)
    })
  }
})
