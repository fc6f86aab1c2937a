import { expect } from 'chai'
import fc from 'fast-check'
import { encode } from 'it-length-prefixed'
import { Uint8ArrayList } from 'uint8arraylist'
import { prefixed, takeFrame } from '../src/framing.ts'

describe('framing', () => {
  it("is libp2p's, wherever the bytes are cut", () => {
    fc.assert(fc.property(fc.array(fc.uint8Array({ maxLength: 300, size: 'max' })), fc.integer({ min: 1, max: 400 }), (frames, chunkBytes) => {
      const bytes = Buffer.concat(frames.map(prefixed))
      expect(bytes).to.deep.equal(Buffer.concat(frames.map(frame => encode.single(frame).subarray())))
      const [unread, taken] = [new Uint8ArrayList(), []]
      for (let at = 0; at < bytes.length; at += chunkBytes) {
        unread.append(bytes.subarray(at, at + chunkBytes))
        for (let frame; (frame = takeFrame(unread, 300)) !== undefined;) taken.push([...frame])
      }
      expect(taken).to.deep.equal(frames.map(frame => [...frame]))
    }), { seed: 1 })
  })

  it('refuses a frame by its length alone, and a length that does not end', () => {
    expect(() => takeFrame(new Uint8ArrayList(prefixed(new Uint8Array(301)).subarray(0, 2)), 300)).to.throw('301 bytes is over the limit of 300')
    expect(() => takeFrame(new Uint8ArrayList(new Uint8Array(9).fill(0x80)), 300)).to.throw('malformed')
  })
})
