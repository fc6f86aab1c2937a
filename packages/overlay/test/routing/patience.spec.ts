import { expect } from 'chai'
import { batchesTakeTurns } from '../../src/owner/batches.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { pathsNeeded } from '../../src/routing/paths.ts'
import { isWorthRacing, openFirst, patienceFor } from '../../src/routing/patience.ts'
import { newQuery } from '../../src/wire/bodies.ts'

describe('a sender', () => {
  const read = fields => newQuery('findProviders', 0, fields)

  it('waits longer for a longer path, a poll and a watch', () => {
    const slowMs = (hops, typicalMs, fields) => patienceFor(read(fields), hops, typicalMs).slowMs
    expect([slowMs(1, 1), slowMs(3, 100), slowMs(3, 100, { poll: 'all' }), slowMs(3, 100, { waitMs: 20_000 })]).to.deep.equal([400, 1000, 2500, 21_000])
  })

  it('races up to three distant members on idle links, and only with one digit', () => {
    const races = (hops, nearestMs, awaited, tried) => isWorthRacing({ nearestMs, awaited }, tried, patienceFor(read(), hops, 50))
    expect([races(1, 50, 1, 1), races(1, 50, 1, 2)]).to.deep.equal([true, true])
    expect([races(1, 50, 1, 3), races(1, 10, 1, 1), races(1, 50, 2, 1), races(2, 50, 1, 1)]).to.deep.equal([false, false, false, false])
  })

  it('tries three open links before any dial, and every hop in the end', () => {
    const peerOf = id => ({ open: id.startsWith('open') || id === 'suspect', responsive: id.startsWith('open') })
    const order = (...ids) => [...openFirst(ids.map(id => ({ to: { id } })), peerOf)].map(({ to }) => to.id).join(' ')
    expect(order('closed', 'spare', 'open1', 'suspect', 'open2', 'open3', 'open4')).to.equal('open1 suspect open2 open3 closed spare open4')
    expect(order('spare', 'open1')).to.equal('open1 spare')
  })

  it('takes more paths the longer they are, and fewer for each member that it can ask itself', () => {
    expect([[1, 0], [2, 0], [3, 0], [4, 0], [2, 3], [2, 6]].map(([nodes, members]) => pathsNeeded(nodes, members))).to.deep.equal([6, 10, 13, 18, 5, 0])
  })

  it('has large batches take turns only among few servers, most of them close by', () => {
    const inTurn = (size, ...roundTrips) => batchesTakeTurns(scaleOf(size), roundTrips.map(nearestMs => ({ nearestMs })))
    expect([inTurn(3, 1, 80), inTurn(4, 1, 80, 80), inTurn(100, 1, 1)]).to.deep.equal([true, false, false])
  })
})
