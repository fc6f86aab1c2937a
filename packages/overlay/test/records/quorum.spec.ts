import { expect } from 'chai'
import { isQuorum } from '../../src/records/quorum.ts'
import { scaleOf } from '../../src/ring/scale.ts'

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
