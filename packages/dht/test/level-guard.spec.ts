import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { LevelDatastore } from 'datastore-level'
import { Key } from 'interface-datastore'
import { guarded } from '../src/level-guard.ts'

/** No file of this process may grow past the limit, which cuts an append short as a full disk does. */
const limitFiles = bytes => execFileSync('prlimit', ['--pid', String(process.pid), `--fsize=${bytes}:`])

const keyAt = index => new Key(`/key/${String(index).padStart(5, '0')}`)

describe('the guard on LevelDB', () => {
  let folder, level

  before(function () {
    if (process.platform !== 'linux') this.skip()
  })

  beforeEach(async () => {
    folder = mkdtempSync(join(tmpdir(), 'shingle-'))
    level = new LevelDatastore(folder)
    await level.open()
  })

  afterEach(async () => {
    await level.close()
    rmSync(folder, { recursive: true })
  })

  /** Writes 2,000 values, and the disk is full for some in the middle. Returns those that were acknowledged. */
  async function writeThroughFullDisk (datastore, whileFull = async () => {}) {
    const acknowledged = []
    const write = async (from, to) => {
      for (let at = from; at < to; at += 10) {
        const keys = Array.from({ length: 10 }, (_, offset) => keyAt(at + offset))
        await Promise.allSettled(keys.map(async key => acknowledged.push(await datastore.put(key, new Uint8Array(100)))))
      }
    }
    await write(0, 500)
    limitFiles(70_000)
    try {
      await write(500, 700)
      await whileFull()
    } finally {
      limitFiles('unlimited')
    }
    await write(700, 2000)
    return acknowledged
  }

  async function lostAtRestart (keys) {
    await level.close()
    await level.open()
    return (await Promise.all(keys.map(async key => await level.has(key)))).filter(has => !has).length
  }

  it('is needed: without it, writes that were acknowledged after a failure are gone at the next start', async () => {
    expect(await lostAtRestart(await writeThroughFullDisk(level))).to.be.above(100)
  })

  it('loses none, reads while the disk is full, and says when trouble begins and ends', async () => {
    const guard = guarded(level)
    const troubles = []
    guard.onTrouble = error => { troubles.push(error === undefined ? 'over' : 'began') }
    const acknowledged = await writeThroughFullDisk(guard, async () => expect(await guard.get(keyAt(0))).to.have.length(100))
    expect(acknowledged.length).to.be.within(1800, 1990)
    expect(troubles).to.deep.equal(['began', 'over'])
    expect(await lostAtRestart(acknowledged)).to.equal(0)
  })

  it('carries reads and scans over a reopening', async () => {
    const guard = guarded(level)
    await Promise.all(Array.from({ length: 3000 }, async (_, at) => await guard.put(keyAt(at), new Uint8Array(100))))
    const scanned = []
    for await (const { key } of guard.query({ prefix: '/key' })) {
      if (scanned.push(String(key)) % 700 > 0) continue
      await guard.distrust(new Error('a sync failed'))
      let isWritten = false
      const writing = guard.put(new Key('/other'), Uint8Array.of(1)).then(() => { isWritten = true })
      const isOver = () => isWritten
      while (!isOver()) expect(await guard.get(keyAt(0))).to.have.length(100)
      await writing
    }
    expect(scanned).to.deep.equal(Array.from({ length: 3000 }, (_, at) => String(keyAt(at))))
  })

  it('is one for all users of a datastore, and does not open one that its owner has closed', async () => {
    const other = new MemoryDatastore()
    expect(guarded(other)).to.equal(other)
    expect(guarded(guarded(level))).to.equal(guarded(level))
    await level.close()
    for (const at of [0, 1]) expect(await guarded(level).put(keyAt(at), Uint8Array.of(1)).catch(() => 'refused')).to.equal('refused')
    expect(level.db.status).to.equal('closed')
  })
})
