import { expect } from 'chai'
import fc from 'fast-check'
import { contains } from '../../src/ring/arc.ts'
import { RING, distance, pointOf } from '../../src/ring/point.ts'
import { PointIndex } from '../../src/store/point-index.ts'
import { fromText } from '../../src/util/bytes.ts'

const point = fc.maxSafeNat().map(value => value % RING)
const arc = fc.record({ start: point, length: fc.oneof(point, fc.constant(RING)) })
const seeded = { seed: 1 }

describe('the point index', () => {
  it('lists and sums any arc as a plain map would, through splits and removals', () => {
    const [index, model] = [new PointIndex(), new Map()]
    for (let i = 0; i < 5000; i++) {
      const [at, print] = [pointOf(fromText(String(i % 3000))), i % 7 === 0 ? 0 : pointOf(fromText(`print ${i}`)) % 2 ** 48]
      index.set(at, print, 0)
      if (print === 0) model.delete(at)
      else model.set(at, print)
    }
    expect(index.size).to.equal(model.size)
    fc.assert(fc.property(arc, range => {
      const inside = [...model.keys()].filter(at => contains(range, at)).sort((a, b) => distance(range.start, a) - distance(range.start, b))
      expect(index.list(range, Infinity)).to.deep.equal(inside)
      expect(index.sum(range)).to.equal(inside.reduce((sum, at) => (sum + model.get(at)) % 2 ** 48, 0))
    }), { ...seeded, numRuns: 30 })
  })
})
