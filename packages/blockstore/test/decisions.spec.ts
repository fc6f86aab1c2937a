import { expect } from 'chai'
import fc from 'fast-check'
import { entryOf, mergeEntries } from '../src/claims/claims.ts'
import { lapsedLanes } from '../src/host/transfer/reconciler.ts'
import { guaranteedBytes } from '../src/placement/guarantee.ts'
import { chooseTransfer, rankTargets, roomNeeded, slotCount } from '../src/placement/slots.ts'
import { TransferSet } from '../src/placement/transfer-set.ts'
import { stateOf } from '../src/survey/status.ts'
import { NO_VOTE, castVote, isQuorum } from '../src/network/agreement.ts'

const load = (capacity, used = 0, lanes = 1) => ({ capacity, used, lanes, slots: slotCount(capacity, 100, true) })

describe('block store decisions', () => {
  it('gives a host 2N − 1 slots, or N without oversubscription', () => {
    expect([99, 100, 499, 500].map(capacity => slotCount(capacity, 100, true))).to.deep.equal([0, 1, 7, 9])
    expect(slotCount(499, 100, false)).to.equal(4)
  })

  it('leaves a target roomier than the source was, and asks no more than a slot for the margin', () => {
    expect(roomNeeded(30, 'space', load(400, 400), 100)).to.equal(80)
    expect(roomNeeded(70, 'space', load(400, 400), 100)).to.equal(100)
    expect(roomNeeded(95, 'space', load(400, 390), 100)).to.equal(106)
    expect(roomNeeded(70, 'drain', load(400, 0), 100)).to.equal(70)
  })

  it('moves the smallest lane to the roomiest host that has a slot and is not in its zone', () => {
    const ranked = rankTargets([['slotless', load(400, 0, 7)], ['tight', load(400, 340)], ['roomy', load(400, 100)]])
    const [small, large] = [{ bytes: 50, zone: { hosts: ['roomy'] } }, { bytes: 90, zone: { hosts: [] } }]
    expect(chooseTransfer([large, small], ranked, lane => lane.bytes)).to.deep.equal({ lane: small, target: 'tight' })
    expect(chooseTransfer([large, small], ranked, lane => lane.bytes + 20)).to.deep.equal({ lane: large, target: 'roomy' })
    expect(chooseTransfer([large, small], ranked, () => 301)).to.equal(undefined)
  })

  it('guarantees the paper\'s (N − 1) / N for one lane, and less where hosts must differ or be rebuilt', () => {
    const sure = (capacities, data, parity) => guaranteedBytes(capacities.map(capacity => load(capacity)), { data, parity, slotSize: 100 }, { oversubscription: true, threshold: 1 })
    expect(sure([500, 500, 500, 500], 1, 0)).to.equal(1600)
    expect(sure([9000, 9000, 9000, 9000, 9000, 500], 4, 2)).to.equal(4 * 400)
    expect(sure(Array(10).fill(700), 4, 2)).to.equal(8 * 600 * 4 / 6)
    expect(sure(Array(5).fill(700), 4, 2)).to.equal(0)
  })

  it('keeps a hundred hosts in the transfer set, and a roomy one past its turn', () => {
    const set = new TransferSet()
    set.update('roomy', load(400))
    for (let host = 0; host < 500; host++) set.update(`full ${host}`, load(400, 399))
    expect(set.loads.size).to.equal(100)
    expect(set.loads.has('roomy')).to.equal(true)
  })

  it('merges claims alike in any order', () => {
    const claims = fc.array(fc.record({ by: fc.constantFrom('a', 'b', 'c'), stamp: fc.nat(3), released: fc.boolean() }))
    const merged = (...lists) => {
      const entry = lists.reduce((ours, claims) => mergeEntries(ours, entryOf({ key: 'key', claims })), undefined)
      return { ...entry, claims: entry?.claims.toSorted((a, b) => a.by.localeCompare(b.by)) }
    }
    fc.assert(fc.property(claims, claims, (a, b) => {
      expect(merged(a, b)).to.deep.equal(merged(b, a))
      expect(merged(a, b).claimed ?? 0).to.equal(merged(a, b).claims?.filter(({ released }) => !released).length ?? 0)
    }), { seed: 1 })
  })

  it('accepts no proposal below a ballot that it has promised, and reports what it accepted', () => {
    const [low, middle, high] = [{ round: 1, peer: 'b' }, { round: 2, peer: 'a' }, { round: 2, peer: 'b' }]
    const promised = castVote(NO_VOTE, { ballot: middle, successors: [] })
    expect(castVote(promised, { ballot: low, successors: ['late'] })).to.equal(promised)
    const accepted = castVote(promised, { ballot: middle, successors: ['chosen'] })
    expect(castVote(accepted, { ballot: high, successors: [] })).to.deep.equal({ promised: high, accepted: middle, successors: ['chosen'] })
  })

  it('needs a majority, or of two the survivor', () => {
    expect([isQuorum(4, 0, { data: 4, parity: 2 }), isQuorum(3, 3, { data: 4, parity: 2 })]).to.deep.equal([true, false])
    expect([isQuorum(1, 1, { data: 1, parity: 1 }), isQuorum(1, 0, { data: 1, parity: 1 })]).to.deep.equal([true, false])
  })
})

describe('what a block store knows', () => {
  it('is safe only with nothing lost, short or in doubt, and names the worst', () => {
    const states = [[0, 0, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]].map(([isLost, isShort, isUnsure]) => stateOf({ isLost, isShort, isUnsure }))
    expect(states).to.deep.equal(['safe', 'unknown', 'at-risk', 'unreadable'])
  })

  for (const [days, parity, lapsed] of [
    [[100, 100, 60], 1, [2]],
    [[100, 100, 70], 1, []],
    [[100, 60, 60], 1, []],
    [[140, 100, 60], 1, [2]],
    [[100, 60], 1, []],
    [[100, 100, 0], 1, []],
    [[100, 100, 100, undefined, 60, 60], 2, [4, 5]]
  ]) {
    it(`takes lanes ${JSON.stringify(lapsed)} for old backups, if they last agreed on days ${JSON.stringify(days)}`, () => {
      expect([...lapsedLanes(days.map(day => day === undefined ? undefined : { agreedAt: day * 86_400_000 }), parity)]).to.deep.equal(lapsed)
    })
  }
})
