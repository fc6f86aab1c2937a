import { expect } from 'chai'
import { Counts } from '../src/counts.ts'

describe("a gateway's counters", () => {
  it('keep their totals in a metrics module that takes a calculated counter for its total, as OpenTelemetry does', () => {
    const reads = {}
    const register = (name, { calculate }) => {
      const sums = {}
      reads[name] = calculate ?? (() => sums)
      return { increment: rise => Object.entries(typeof rise === 'number' ? { all: rise } : rise).forEach(([label, count]) => { sums[label] = (sums[label] ?? 0) + count }) }
    }
    const counts = new Counts({ registerCounter: register, registerCounterGroup: register }, 'kad')
    counts.drop('unstored', 3)
    counts.add('vouchedKeys', 5)
    for (let scrape = 0; scrape < 2; scrape++) {
      expect(reads.kad_dropped_total()).to.include({ unstored: 3, invalid: 0 })
      expect(reads.kad_vouched_keys_total()).to.deep.equal({ all: 5 })
    }
  })
})
