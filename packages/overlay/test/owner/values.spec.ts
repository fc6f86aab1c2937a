import { fromText, toText } from '@shingle/overlay'
import { hours, minutes } from '@shingle/sim'
import { expect } from 'chai'
import { counters, failure, network, prefilled } from '../support.ts'

describe('our values', () => {
  it('never lets an older value replace a newer one', async () => {
    const simulation = await prefilled(20, { options: counters })
    const [a, b, reader] = simulation.nodes
    const key = fromText('/count/x')
    await simulation.settle(a.put(key, fromText('5')))
    expect((await failure(simulation, b.put(key, fromText('4')))).name).to.equal('SupersededError')
    await simulation.settle(b.put(key, fromText('5')))
    expect(toText(await simulation.settle(reader.get(key)))).to.equal('5')
  })

  it('lets a writer whose clock is behind overwrite where there is no selector, and renewal does not undo it', async () => {
    const simulation = await network(4, { options: counters })
    const [a, b, reader] = simulation.nodes
    const key = fromText('/note/x')
    b.clock.offsetMs = -minutes(40)
    await simulation.settle(a.put(key, fromText('first')))
    await simulation.settle(b.put(key, fromText('second')))
    await simulation.run(hours(50))
    expect(toText(await simulation.settle(reader.get(key)))).to.equal('second')
    expect(a.status().records.own).to.equal(0)
  })

  it('names what is wrong with a put', async () => {
    const simulation = await prefilled(4, { options: counters })
    const [node, other] = simulation.nodes
    for (const [key, value, name, words] of [
      ['/nope/x', '1', 'UnknownNamespaceError', '"nope"'],
      ['/constructor/x', '1', 'UnknownNamespaceError', '"constructor"'],
      ['bare', '1', 'UnknownNamespaceError', 'no namespace'],
      ['/count/x', 'one', 'InvalidRecordError', 'not a number'],
      [`/signed/${other.id}/x`, '1', 'InvalidRecordError', 'only the peer named'],
      ['/pk/x', '1', 'InvalidRecordError', '/pk/x'],
      ['/note/x', 'x'.repeat(65_537), 'LimitExceededError', 'limits.valueBytes'],
      [`/note/${'x'.repeat(512)}`, '1', 'LimitExceededError', 'limits.keyBytes']
    ]) {
      const error = await failure(simulation, node.put(fromText(key), fromText(value)))
      expect([error.name, error.message.includes(words)], error.message).to.deep.equal([name, true])
    }
  })
})
