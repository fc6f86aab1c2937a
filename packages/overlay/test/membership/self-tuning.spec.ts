import { expect } from 'chai'
import { FailureRate } from '../../src/membership/failure-rate.ts'
import { hopLoss, tunePeriods } from '../../src/membership/self-tuning.ts'

const HOUR = 3_600_000

describe('self-tuning', () => {
  it("computes the paper's loss at one hop", () => {
    expect(hopLoss(60_000, 1 / HOUR)).to.be.closeTo(0.00829, 0.00001)
  })

  it('probes faster as failures or hops rise, and never watches slower than recovery needs', () => {
    const [calm, busy, long] = [[37.7, 2], [0.5, 2], [0.5, 3]].map(([lifetime, hops]) => tunePeriods(0.01, 1 / (lifetime * HOUR), hops, true))
    expect(calm.watchMs).to.equal(30_000)
    expect(busy.watchMs).to.be.below(10_000)
    expect([long.probeMs < busy.probeMs, busy.probeMs < calm.probeMs]).to.deep.equal([true, true])
  })

  it('estimates the failure rate, and lets it fall when deaths stop', () => {
    const rate = new FailureRate(0)
    for (let i = 1; i <= 50; i++) rate.record(i * HOUR / 25)
    expect(rate.perMs(2 * HOUR, 50) * HOUR).to.be.closeTo(0.5, 0.05)
    expect(rate.perMs(4 * HOUR, 50) * HOUR).to.be.below(0.125)
  })
})
