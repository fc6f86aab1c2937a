import { expect } from 'chai'
import { StoreLog } from '../src/daemon/store-monitor.ts'
import { aged, recentStatus } from '../src/storage/recent-status.ts'

const SAFE = { state: 'safe', founded: true, writable: true, canLose: 2, lanesAtRisk: 0, unreadableBlocks: 0, unreachableZones: 0, concerns: [] }

describe("the block store's readings", () => {
  function linesFor (...readings) {
    const lines = []
    const log = new StoreLog({ info: line => lines.push(`info ${line}`), warn: line => lines.push(`warn ${line}`) })
    for (const reading of readings) log.read({ ...SAFE, ...reading })
    return lines
  }

  it('are logged when they change', () => {
    const atRisk = { state: 'at-risk', canLose: 1, concerns: [{ host: 'A', cause: 'silent' }] }
    expect(linesFor({}, {}, atRisk, atRisk, { state: 'unreadable', unreadableBlocks: 3 }, {})).to.deep.equal([
      'info The block store is safe: any 2 hosts may be lost.',
      'warn The block store is at risk: 1 more host may be lost; A does not answer.',
      'warn The block store is unreadable: 3 blocks.',
      'info The block store is safe: any 2 hosts may be lost.'
    ])
  })

  it('are logged when writes stop, and when they go on', () => {
    const full = { writable: false, problem: 'The store is full' }
    expect(linesFor({}, full, full, {}).slice(1)).to.deep.equal(['warn The block store takes no writes. The store is full.', 'info The block store takes writes again.'])
  })

  it('are logged as unknown only if that lasts, and there is a store', () => {
    const unknown = { state: 'unknown' }
    expect(linesFor({}, unknown, {})).to.have.length(1)
    expect(linesFor({}, unknown, unknown, unknown).slice(1)).to.deep.equal(['warn The block store is unknown: not every lane has been compared yet.'])
    expect(linesFor({ ...unknown, founded: false }, { ...unknown, founded: false })).to.deep.equal([])
  })

  it('are never from before the question, however soon it follows the last', async () => {
    let state = 'safe'
    const store = { status: async () => ({ ...SAFE, state }) }
    expect(await recentStatus({ blocks: store })).to.include({ state: 'safe' })
    state = 'at-risk'
    expect(await recentStatus({ blocks: store })).to.include({ state: 'at-risk' })
  })

  it('are shared by those who ask together', async () => {
    let taken = 0
    const store = { status: async () => ({ ...SAFE, zones: ++taken }) }
    const statuses = await Promise.all(Array.from({ length: 20 }, async () => await recentStatus({ blocks: store })))
    expect([taken, ...new Set(statuses.map(({ zones }) => zones))]).to.deep.equal([1, 1])
  })

  it('fall back on the one before for a caller that cannot wait', async () => {
    const store = { status: async () => SAFE }
    await recentStatus({ blocks: store })
    store.status = async () => await new Promise(() => {})
    expect(await recentStatus({ blocks: store }, 0)).to.include({ state: 'safe' })
  })

  it('lose their verdict with age', () => {
    expect(aged(SAFE, 3000)).to.include({ state: 'safe', ageMs: 3000, lanesAtRisk: 0 })
    expect(aged(SAFE, 60_000)).to.include({ state: 'unknown', ageMs: 60_000, canLose: 0, lanesAtRisk: 1 })
  })
})
