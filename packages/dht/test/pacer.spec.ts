import { expect } from 'chai'
import { SystemClock } from '../src/system.ts'

describe('a lull', () => {
  it('comes to one piece of upkeep in a turn, in the order asked, across the nodes of a thread', async () => {
    const clocks = [new SystemClock(), new SystemClock()]
    const events = []
    await Promise.all([0, 1, 2, 3].map(async i => {
      await clocks[i % 2].lull()
      events.push(i)
      await new Promise(resolve => setImmediate(resolve))
      events.push('turn')
    }))
    expect(events).to.deep.equal([0, 'turn', 1, 'turn', 2, 'turn', 3, 'turn'])
  })

  it('does not come to a node that has stopped', async () => {
    const [stopped, running] = [new SystemClock(), new SystemClock()]
    const started = []
    const lulls = [running, stopped, running].map((clock, i) => clock.lull().then(() => started.push(i)))
    stopped.stop()
    await lulls[2]
    expect(started).to.deep.equal([0, 2])
  })
})
