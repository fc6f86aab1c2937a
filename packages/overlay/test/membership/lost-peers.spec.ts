import { expect } from 'chai'
import { lossOf, nextTryAt } from '../../src/membership/redial-rules.ts'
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

describe('a peer in the address book', () => {
  const listing = { isDue: true, tries: 0, triedAt: 1000, listedAt: 0, hasAnswered: false }
  const WEEK_MS = 7 * 24 * 3_600_000

  for (const [which, facts, alone, joined] of [
    ['was given and never reached', { reason: 'given', tries: 100 }, 1000, 1000],
    ['was given and has answered', { reason: 'given', isDue: false }, 1000, undefined],
    ['was discovered and has failed often', { reason: 'discovered', tries: 8 }, 1000, undefined],
    ['has just died', { reason: 'died' }, 3000, 3000],
    ['has died and stayed so', { reason: 'died', tries: 4 }, undefined, undefined],
    ['vanished over a week ago', { reason: 'vanished', listedAt: -WEEK_MS }, 1000, undefined]
  ]) {
    it(`that ${which} is tried ${joined !== undefined ? 'again' : alone !== undefined ? 'only by a node that is alone' : 'no more'}`, () => {
      expect(['alone', 'joined'].map(situation => nextTryAt({ ...listing, ...facts }, situation))).to.deep.equal([alone, joined])
    })
  }
})
