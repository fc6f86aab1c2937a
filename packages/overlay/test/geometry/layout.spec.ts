import { expect } from 'chai'
import { resolveConfig } from '../../src/config.ts'
import { namedIn } from '../../src/geometry/cover.ts'
import { chooseBits, digitsOf } from '../../src/geometry/layout.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { newAnswer } from '../../src/wire/bodies.ts'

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
