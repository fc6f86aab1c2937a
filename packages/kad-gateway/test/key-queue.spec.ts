import { Lifetime, LimitExceededError, NoPeersError, fromText, toText } from '@shingle/overlay'
import { Simulation, hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { Allowance } from '../src/allowance.ts'
import { Counts } from '../src/counts.ts'
import { KeyQueue } from '../src/key-queue.ts'

describe("a client's queue of keys", () => {
  let simulation, queue, counts, chunks, size, failure, lateSetback

  beforeEach(() => {
    simulation = new Simulation({ seed: 1 })
    const { clock } = simulation
    ;[counts, chunks, size, failure] = [new Counts(), [], 0, () => undefined]
    const vouchForProvider = async (_guest, keys, _call, onSetback) => {
      chunks.push(keys.map(toText))
      lateSetback = onSetback
      await new Promise(resolve => clock.after(10, resolve))
      const failed = keys.filter(key => failure(toText(key)) !== undefined)
      for (const key of failed) onSetback([key], failure(toText(key)))
      return keys.length - failed.length
    }
    const context = { clock, counts, lifetime: new Lifetime('test', clock, expect.fail), log: { error () {} }, overlay: { vouchForProvider }, run: work => work({}) }
    queue = new KeyQueue(context, () => ({ id: 'guest', addresses: [] }), change => { size += change })
  })

  const add = (...names) => names.forEach(name => queue.add(fromText(name)))

  it('sends a first key at once, and gathers those that follow, each once', async () => {
    add('a')
    await simulation.run(5)
    add('a', 'b', 'c', 'b')
    await simulation.run(50)
    add('d')
    await simulation.run(seconds(1))
    expect(chunks).to.deep.equal([['a'], ['b', 'c', 'd']])
    expect([counts.totals.vouchedKeys, size, queue.size]).to.deep.equal([4, 0, 0])
  })

  it('keeps what failed until the network takes it, and does not hold newer keys back', async () => {
    failure = name => name === 'a' ? new NoPeersError('none') : undefined
    add('a')
    await simulation.run(minutes(10))
    add('b')
    await simulation.run(200)
    expect([counts.totals.vouchedKeys, size]).to.deep.equal([1, 1])
    expect(chunks.length).to.be.below(30)
    failure = () => undefined
    await simulation.run(minutes(1))
    expect([counts.totals.vouchedKeys, size, counts.totals.dropped.unstored]).to.deep.equal([2, 0, 0])
  })

  it('sends again what was acknowledged and then not found', async () => {
    add('a')
    await simulation.run(seconds(1))
    lateSetback([fromText('a')], new NoPeersError('none'))
    await simulation.run(seconds(1))
    expect([chunks, size]).to.deep.equal([[['a'], ['a']], 0])
  })

  it('counts what it gives up: at once if the holders are full, and otherwise after an hour', async () => {
    failure = name => name === 'full' ? new LimitExceededError('storeBytes', 'full') : new NoPeersError('none')
    add('full', 'a')
    await simulation.run(minutes(59))
    expect([counts.totals.dropped.unstored, size]).to.deep.equal([1, 1])
    await simulation.run(minutes(2))
    expect([counts.totals.dropped.unstored, size]).to.deep.equal([2, 0])
    await simulation.run(hours(3))
    add('b')
    await simulation.run(minutes(59))
    expect([counts.totals.dropped.unstored, size]).to.deep.equal([2, 1])
  })
})

describe('an allowance', () => {
  it('can be spent at once, comes back with time, and does not pile up', () => {
    let now = 0
    const allowance = new Allowance({ elapsed: () => now }, 8, 1000)
    expect([6, 4, 2, 1].map(cost => allowance.spend(cost))).to.deep.equal([true, false, true, false])
    now = 500
    expect([4, 1].map(cost => allowance.spend(cost))).to.deep.equal([true, false])
    now = 100_000
    expect([9, 8, 1].map(cost => allowance.spend(cost))).to.deep.equal([false, true, false])
  })
})
