import { fromText } from '@shingle/overlay'
import { expect } from 'chai'
import { Simulation, VirtualClock, hours, minutes, parseLatency, seconds, traceOf } from '../src/index.ts'
import { NodeClock } from '../src/node-clock.ts'

describe('the simulator', () => {
  async function trace (seed) {
    const simulation = new Simulation({ seed })
    const result = traceOf(simulation.network)
    await simulation.grow(12)
    await simulation.settle(simulation.nodes[3].provide(fromText('key a')))
    simulation.crash(simulation.nodes[5])
    await simulation.run(seconds(60))
    return result
  }

  it('gives the same trace for the same seed, with real signatures and the real codec', async () => {
    const [first, again, other] = [await trace(1), await trace(1), await trace(2)]
    expect(first.frames).to.be.above(500)
    expect(again).to.deep.equal(first)
    expect(other.digest).to.not.equal(first.digest)
  })

  it('fires timers in order, near and far, and lets promises settle in between', async () => {
    const clock = new VirtualClock()
    const seen = []
    for (const ms of [hours(3), 70_000, 5, 65_536]) clock.after(ms, () => seen.push(clock.elapsed()))
    clock.after(1, async () => {
      for (let i = 0; i < 100; i++) await null
      seen.push('settled')
    })
    clock.after(2, () => seen.push('cancelled')).cancel()
    await clock.run(hours(4))
    expect(seen).to.deep.equal(['settled', 5, 65_536, 70_000, hours(3)])
  })

  it("lets go of a dead node's distant timers, and keeps a live one's", async () => {
    const clock = new VirtualClock()
    const [dead, live] = [new NodeClock(clock), new NodeClock(clock)]
    const timers = [dead, live].map(owner => owner.after(hours(20), () => {}))
    dead.stopped = true
    await clock.run(minutes(5))
    expect([...clock.laterTurns.values()].flat()).to.have.ordered.members([timers[1]])
  })

  for (const text of ['0\t10\n30\t0\n', '0,10\r\n30,0\r\n\r\n', '# ms\n0; 10;\n"30";0', '0  10\n 3e1 0']) {
    it(`reads the round trips in ${JSON.stringify(text)}`, () => {
      expect(parseLatency(text).roundTripMs(0, 1)).to.equal(20)
    })
  }

  it('names the line of a matrix that is wrong', () => {
    expect(() => parseLatency('0 1\n1 x')).to.throw('line 2: "x"')
    expect(() => parseLatency('0;1,5\n1,5;0')).to.throw('line 1: "1,5"')
    expect(() => parseLatency('0 1 2\n1 0 2')).to.throw('line 1 has 3 cells')
  })
})
