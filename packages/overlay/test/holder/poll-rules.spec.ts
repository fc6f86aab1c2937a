import { expect } from 'chai'
import { attestationsWithin, hasStalled, isEnough } from '../../src/holder/poll-rules.ts'
import { ABSTAINS } from '../../src/records/attestation.ts'
import { Outcome } from '../../src/records/record.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { newQuery } from '../../src/wire/bodies.ts'

describe('a poll', () => {
  for (const [heardFromOthers, allSuspect, overdue, waitedMs, stalled] of [
    [true, false, false, 100, false],
    [true, true, false, 100, true],
    [true, false, true, 1500, true],
    [false, true, false, 5000, false],
    [false, true, true, 1500, false],
    [false, false, true, 3000, true]
  ]) {
    const progress = { heardFromOthers, allSuspect, overdue, waitedMs }
    it(`${stalled ? 'stops' : 'goes on'} waiting at ${JSON.stringify(progress)}`, () => expect(hasStalled(progress)).to.equal(stalled))
  }

  // Eight servers, of which five are a quorum.
  const enough = (operation, poll, ...votes) => isEnough(newQuery(operation, 0, { poll }), votes.flat(), scaleOf(8))
  const votes = (count, verdict, isAskers = false) => Array.from({ length: count }, (_, position) => ({ position, verdict, isAskers }))
  const [stored, partly] = [Uint8Array.of(Outcome.stored, Outcome.stored), Uint8Array.of(Outcome.stored, Outcome.elsewhere)]
  const [one, other] = [1, 2].map(byte => new Uint8Array(32).fill(byte))

  it('has enough for a write when a quorum has stored all of it', () => {
    expect(enough('write', 'quorum', votes(5, stored))).to.equal(true)
    expect(enough('write', 'quorum', votes(4, stored), votes(4, partly))).to.equal(false)
    expect(enough('write', 'all', votes(8, stored))).to.equal(false)
  })

  it('has enough for a read when a quorum says the same, and abstaining is no answer', () => {
    expect(enough('getValue', 'quorum', votes(5, one), votes(3, other))).to.equal(true)
    expect(enough('getValue', 'quorum', votes(4, one), votes(4, other))).to.equal(false)
    expect(enough('getValue', 'quorum', votes(8, ABSTAINS))).to.equal(false)
  })

  it("does not take the asker's own word alone", () => {
    expect([true, false].map(isAskers => enough('write', 'one', votes(1, stored, isAskers)))).to.deep.equal([false, true])
  })

  it('passes on no padded attestation, and charges the others nothing for one', () => {
    const sized = (verdict, signature) => ({ verdict: new Uint8Array(verdict), signature: new Uint8Array(signature) })
    const [plain, longVerdict, longSignature] = [sized(32, 64), sized(33, 64), sized(32, 5000)]
    expect(attestationsWithin([longSignature, plain, longVerdict, plain, plain], 32, 500)).to.deep.equal([plain, plain])
  })
})
