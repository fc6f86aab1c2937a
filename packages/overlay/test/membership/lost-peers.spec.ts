import { expect } from 'chai'
import { lossOf } from '../../src/membership/redial-rules.ts'
import { saveDelayMs } from '../../src/membership/remembered.ts'

describe('lost peers', () => {
  it('may be behind a cut if they fell silent with many others, or were our last', () => {
    const loss = (isSilent, inMassiveFailure, known) => lossOf({ isSilent, inMassiveFailure, known })
    expect([loss(true, true, 50), loss(false, false, 2)]).to.deep.equal(['vanished', 'vanished'])
    expect([loss(true, false, 50), loss(false, true, 50), loss(true, false, 3)]).to.deep.equal(['died', 'died', 'died'])
  })

  it('are saved at once for the first, soon when the list would double, and rarely otherwise', () => {
    expect([[1, 0], [9, 4], [8, 4], [500, 16]].map(([known, saved]) => saveDelayMs(known, saved))).to.deep.equal([0, 1000, 600_000, 600_000])
  })
})
