import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect } from 'chai'
import fc from 'fast-check'
import { resolveConfig } from '../src/config.ts'
import { namedIn } from '../src/geometry/cover.ts'
import { chooseBits, digitsOf } from '../src/geometry/layout.ts'
import { KeySigner } from '../src/key-signer.ts'
import { isQuorum } from '../src/records/quorum.ts'
import { FailureRate } from '../src/membership/failure-rate.ts'
import { hopLoss, tunePeriods } from '../src/membership/self-tuning.ts'
import { HashTree, rootOf } from '../src/records/hash-tree.ts'
import { PointIndex } from '../src/store/point-index.ts'
import { statement } from '../src/records/statement.ts'
import { contains, overlaps } from '../src/ring/arc.ts'
import { RING, distance, pointOf, positionOf } from '../src/ring/point.ts'
import { scaleOf } from '../src/ring/scale.ts'
import { estimateSize } from '../src/ring/size-estimate.ts'
import { fromText } from '../src/util/bytes.ts'
import { newAnswer, newQuery } from '../src/wire/bodies.ts'
import { decodeFrame, encodeFrame } from '../src/wire/codec.ts'

const HOUR = 3_600_000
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

describe('the layout', () => {
  it('takes the fewest digits whose links fit', () => {
    const digits = (size, options) => digitsOf(chooseBits(0, scaleOf(size).reach, []), resolveConfig(options))
    expect([300, 1000, 20_000, 1e6].map(size => digits(size))).to.deep.equal([[6], [4, 4], [4, 4, 4], [6, 6, 5]])
    expect(digits(20_000, { maxLinks: 200 })).to.deep.equal([6, 6])
  })

  it('guesses that the servers near us are as far from a member as we are', () => {
    const answer = newAnswer({ contacts: ['beside it', 'beside us', 'beyond', 'itself'].map(id => ({ id })), roundTrips: [5, 100, 300], hops: 1 })
    expect(namedIn(answer, 100).map(({ guessMs }) => guessMs)).to.deep.equal([97, 30, 230, 100])
  })

  it('follows its peers only while both layouts suit', () => {
    const { reach } = scaleOf(1700)
    expect([[8, 8, 8], [8, 9, 9], [20, 20, 20]].map(peers => chooseBits(8, reach, peers))).to.deep.equal([8, 9, 9])
    expect(chooseBits(9, scaleOf(1000).reach, [9, 9, 9])).to.equal(8)
  })
})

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

describe('quorums', () => {
  const scale = scaleOf(10_000)
  const at = (count, from, to) => Array.from({ length: count }, (_, i) => (from + (to - from) * i / count) * scale.reach)

  it('takes a spread quorum, and refuses fewer, a crowd next to the key, or signers from afar', () => {
    expect([at(14, 0, 1), at(13, 0, 1), at(45, 0, 0.05), at(18, 0, 1.7)].map(signers => isQuorum(signers, scale, 0))).to.deep.equal([true, false, false, false])
  })

  it('leaves members that abstain out of the count', () => {
    expect(isQuorum(at(5, 0, 1), scale, 10)).to.equal(true)
  })
})

describe('signatures', () => {
  it('proves each key of a batch alone, and no other key', () => {
    fc.assert(fc.property(fc.uniqueArray(fc.string({ minLength: 1 }), { minLength: 1, maxLength: 40 }), names => {
      const keys = names.map(fromText)
      const tree = new HashTree(keys)
      for (const [i, key] of keys.entries()) expect(rootOf(key, tree.proofs()[i])).to.deep.equal(tree.root)
      expect(rootOf(fromText('\0other'), tree.proofs()[0])).to.not.deep.equal(tree.root)
    }), seeded)
  })

  it('lays out a statement as the protocol says', () => {
    expect(Buffer.from(statement('peer', '/n', 258, Uint8Array.of(7))).toString('hex'))
      .to.equal('0000000c' + Buffer.from('shingle/peer').toString('hex') + '000000022f6e' + '0000000000000102' + '0000000107')
  })

  for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
    it(`checks ${type} signatures against the id`, async () => {
      const [signer, impostor, reader] = await Promise.all([type, type, 'Ed25519'].map(async kind => new KeySigner(await generateKeyPair(kind))))
      const text = fromText('text')
      expect(await reader.verify(signer.id, signer.publicKey, text, await signer.sign(text))).to.equal(true)
      expect(await reader.verify(signer.id, signer.publicKey, fromText('other'), await signer.sign(text))).to.equal(false)
      expect(await reader.verify(signer.id, impostor.publicKey, text, await impostor.sign(text))).to.equal(false)
      expect(await reader.verify('junk', undefined, text, text)).to.equal(false)
    })
  }
})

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
