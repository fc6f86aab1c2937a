import { expect } from 'chai'
import { FLAT, coverDepths, layerOf, lensFor } from '../src/dashboard/geometry.ts'

describe("the dashboard's ring", () => {
  it('counts the holders of each stretch, across the top too', () => {
    expect(coverDepths([{ position: 0.75, segment: 0.5 }, { position: 0.125, segment: 0.375 }])).to.deep.equal([
      { from: 0, to: 0.125, holders: 1 },
      { from: 0.125, to: 0.25, holders: 2 },
      { from: 0.25, to: 0.5, holders: 1 },
      { from: 0.5, to: 0.75, holders: 0 },
      { from: 0.75, to: 1, holders: 1 }
    ])
  })

  it('lays each strip a whole layer above the next, however close their starts', () => {
    const strips = [0.9, 0.9001, 0.05].map(from => ({ from, weight: 1 }))
    expect([layerOf(strips[0], 1.06, strips), layerOf(strips[1], 1.06, strips), layerOf(strips[2], 0.06, strips)]).to.deep.equal([2, 1, 0])
  })

  it('is drawn true to scale for long segments and for clients', () => {
    for (const segment of [0, 0.2, 1]) expect(lensFor({ position: 0.3, segment })).to.equal(FLAT)
  })

  it('magnifies a short segment, and keeps all points in order within one lap', () => {
    const { turn } = lensFor({ position: 0.9995, segment: 0.001 })
    expect(turn(1.0005) - turn(0.9995)).to.be.closeTo(0.15, 1e-9)
    const turns = Array.from({ length: 5001 }, (_, step) => turn(step / 5000))
    expect(turns).to.deep.equal(turns.toSorted((a, b) => a - b))
    expect(turns[5000] - turns[0]).to.be.closeTo(1, 1e-9)
  })
})
