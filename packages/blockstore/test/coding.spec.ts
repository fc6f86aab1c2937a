import { createRequire } from 'node:module'
import { expect } from 'chai'
import fc from 'fast-check'
import { decodeBlock, encodeBlock } from '../src/coding/erasure.ts'
import { unpackFragment } from '../src/coding/fragment.ts'
import { isKey, pointOf } from '../src/coding/key.ts'

const key = '1220' + 'ab'.repeat(32)
const coding = { data: 4, parity: 2 }
const hex = bytes => Buffer.from(bytes).toString('hex')

describe('erasure coding', () => {
  it('restores a block from any k of its fragments, whatever was coded before it', () => {
    const cases = fc.record({ data: fc.integer({ min: 1, max: 10 }), parity: fc.integer({ min: 0, max: 6 }) }).chain(coding => fc.record({
      coding: fc.constant(coding),
      block: fc.uint8Array({ maxLength: 3000, size: 'max' }),
      lanes: fc.shuffledSubarray([...Array(coding.data + coding.parity).keys()], { minLength: coding.data, maxLength: coding.data })
    }))
    fc.assert(fc.property(cases, ({ coding, block, lanes }) => {
      const fragments = encodeBlock(key, coding, block)
      expect(hex(decodeBlock(coding, lanes.map(lane => unpackFragment(key, coding, lane, fragments[lane]))))).to.equal(hex(block))
    }), { numRuns: 1000, seed: 1 })
  })

  it('codes blocks of many large sizes in turn', () => {
    for (let length = 2 ** 22; length > 2 ** 19; length -= 150_001) {
      const block = Buffer.alloc(length, `block of ${length}`)
      const fragments = encodeBlock(key, coding, block)
      expect(block.equals(decodeBlock(coding, [1, 3, 4, 5].map(lane => unpackFragment(key, coding, lane, fragments[lane]))))).to.equal(true)
    }
  })

  it('keeps the stored format: header, checksum, parity and place in the key space', () => {
    expect(encodeBlock(key, coding, Buffer.from('shingle')).map(hex)).to.deep.equal([
      '0100040200000007aa63d3747368',
      '0101040200000007e45698d9696e',
      '0102040200000007ad56e8be676c',
      '0103040200000007cc1fb30c6500',
      '0104040200000007f94f0bef261b',
      '010504020000000737744cd86c7c'
    ])
    expect(pointOf(key)).to.equal('111101001010110011000111010101100000000110011011')
  })

  it('makes the parity that the reed-solomon-erasure crate does, which stored fragments have', async () => {
    const cases = fc.record({
      data: fc.integer({ min: 2, max: 12 }),
      parity: fc.integer({ min: 1, max: 4 }),
      block: fc.uint8Array({ minLength: 1, maxLength: 999, size: 'max' })
    })
    const crate = await createRequire(import.meta.url)('@digitaldefiance/reed-solomon-erasure.wasm').ReedSolomonErasure.fromCurrentDirectory()
    fc.assert(fc.property(cases, ({ block, ...coding }) => {
      const shards = encodeBlock(key, coding, block).map((bytes, lane) => unpackFragment(key, coding, lane, bytes).shard)
      const theirs = new Uint8Array(shards.length * shards[0].length)
      theirs.set(block)
      crate.encode(theirs, coding.data, coding.parity)
      expect(shards.map(hex).join('')).to.equal(hex(theirs))
    }), { numRuns: 300, seed: 1 })
  })

  it('notices any flipped bit, a cut, and a fragment of another block or lane', () => {
    const fragment = encodeBlock(key, coding, Buffer.from('some bytes to keep'))[2]
    expect(unpackFragment(key, coding, 2, fragment)?.blockLength).to.equal(18)
    for (let bit = 0; bit < 8 * fragment.length; bit++) {
      const damaged = Uint8Array.from(fragment)
      damaged[bit >> 3] ^= 1 << (bit & 7)
      expect(unpackFragment(key, coding, 2, damaged)).to.equal(undefined)
    }
    for (let length = 0; length < fragment.length; length++) expect(unpackFragment(key, coding, 2, fragment.subarray(0, length))).to.equal(undefined)
    expect(unpackFragment(key, coding, 3, fragment)).to.equal(undefined)
    expect(unpackFragment(key.replace('ab', 'cd'), coding, 2, fragment)).to.equal(undefined)
  })

  it('takes no key that could not safely name a file', () => {
    expect(isKey(key)).to.equal(true)
    for (const bad of ['', '../../00', '12/20', `${key}\n`, '122', 'ab'.repeat(81)]) expect(isKey(bad), bad).to.equal(false)
  })
})
