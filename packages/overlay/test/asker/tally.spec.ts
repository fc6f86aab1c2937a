import { expect } from 'chai'
import { tally } from '../../src/asker/tally.ts'
import { isInOtherHands } from '../../src/owner/hand-over.ts'
import { Outcome } from '../../src/records/record.ts'
import { scaleOf } from '../../src/ring/scale.ts'

describe('the receipts of a write, among eight servers,', () => {
  for (const [counts, circumstances, outcome, isSure, mayBeDropped] of [
    [{ stored: 5 }, {}, 'stored', true, true],
    [{ stored: 4 }, {}, 'stored', false, false],
    [{}, {}, 'elsewhere', false, false],
    [{ stored: 1, elsewhere: 7 }, {}, 'stored', false, false],
    [{ ours: 1 }, {}, 'elsewhere', false, false],
    [{ ours: 1 }, { isOnlyServer: true }, 'stored', false, false],
    [{ ours: 1, unsupported: 7 }, {}, 'unsupported', false, false],
    [{ unsupported: 8 }, {}, 'unsupported', false, false],
    [{ stored: 2, unsupported: 6 }, {}, 'stored', true, true],
    [{ stored: 2, superseded: 6 }, {}, 'stored', false, false],
    [{ stored: 2, superseded: 6 }, { isOutranked: true }, 'superseded', true, true],
    [{ stored: 3, storeBytes: 3 }, {}, 'storeBytes', false, false],
    [{ stored: 6, storeBytes: 8 }, {}, 'storeBytes', true, false],
    [{ stored: 6, storeBytes: 45 }, {}, 'stored', true, true],
    [{ stored: 2, storeBytes: 45 }, {}, 'storeBytes', true, false],
    [{ invalid: 8 }, {}, 'invalid', true, false]
  ]) {
    it(`come to "${outcome}" from ${JSON.stringify({ ...counts, ...circumstances })}`, () => {
      const receiptOf = name => ({ outcome: Outcome[name] ?? Outcome.stored, away: 0, isOurs: name === 'ours' })
      const receipts = Object.entries(counts).flatMap(([name, count]) => Array(count).fill(receiptOf(name)))
      const result = tally(receipts, { scale: scaleOf(8), isOutranked: false, isOnlyServer: false, ...circumstances })
      expect(result).to.include({ outcome: Outcome[outcome], isSure })
      expect(isInOtherHands(result)).to.equal(mayBeDropped)
    })
  }
})
