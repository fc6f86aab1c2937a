import { expect } from 'chai'
import fc from 'fast-check'
import { contains, overlaps } from '../../src/ring/arc.ts'
import { RING, pointOf, positionOf } from '../../src/ring/point.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { estimateSize } from '../../src/ring/size-estimate.ts'
import { fromText } from '../../src/util/bytes.ts'
import { newQuery } from '../../src/wire/bodies.ts'
import { decodeFrame, encodeFrame } from '../../src/wire/codec.ts'

const point = fc.maxSafeNat().map(value => value % RING)
const arc = fc.record({ start: point, length: fc.oneof(point, fc.constant(RING)) })
const seeded = { seed: 1 }

describe('the ring', () => {
  it('takes a point from the first 52 bits of a SHA-256', () => {
    expect(pointOf(fromText('abc'))).to.equal(0xba7816bf8f01c)
  })

  it('gives no position to a malformed id or index', () => {
    expect([positionOf('not base58!', 0), positionOf('', 0), positionOf('12D3Koo', 256)]).to.deep.equal([undefined, undefined, undefined])
  })

  it('sets r and q by the size', () => {
    expect([8, 16, 17, 1000, 20_000].map(size => scaleOf(size).replication)).to.deep.equal([8, 8, 9, 14, 19])
    expect([scaleOf(5).reach, scaleOf(16).reach]).to.deep.equal([RING, RING / 2])
  })

  it('finds exactly the points that two arcs share', () => {
    fc.assert(fc.property(arc, arc, point, (a, b, probe) =>
      [probe, a.start, b.start].every(p => overlaps(a, b).filter(shared => contains(shared, p)).length === Number(contains(a, p) && contains(b, p)))), seeded)
  })

  it('holds its estimate against noise, liars and a crowd, and follows a real change', () => {
    const honest = [900, 950, 1000, 1050, 1100]
    expect(estimateSize(1050, 1000, honest)).to.equal(1050)
    expect(estimateSize(1000, 1000, [...honest, ...Array(10).fill(50_000)])).to.equal(1000)
    expect(estimateSize(1000, 1000, [...honest, ...Array(10).fill(10)])).to.equal(1000)
    expect(estimateSize(1000, 25_000, honest)).to.equal(1000)
    expect(estimateSize(2000, 1000, honest)).to.equal(1000)
  })

  it('carries every point over the wire exactly', () => {
    fc.assert(fc.property(point, p => decodeFrame(encodeFrame({ body: { query: newQuery('findCover', p) } })).body.query.point === p), { ...seeded, examples: [[2_073_081_096_273_876]] })
  })
})
