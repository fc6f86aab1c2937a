import { Claim, Entry, openRecord } from '@shingle/blockstore/core'
import { minutes } from '@shingle/sim'
import { expect } from 'chai'
import { FaultyDisk } from '../../../apps/lab/src/store/faulty-disk.ts'
import { sampleFile } from '../../../apps/lab/src/store/sample-file.ts'
import { sealRecord } from '../../../packages/blockstore/src/disk/layout.ts'
import { failureOf, listOf, simulate } from '../../support/simulated-store.ts'

const SMALL = { hosts: 3, slots: 32, coding: { data: 2, parity: 1 } }

/** Rewrites a stopped host's rows as the entries of format 1. `test/release` has those that the releases themselves wrote. */
async function toFormat1 ({ records }) {
  const entries = new Map()
  const rows = records.paths().filter(path => path.startsWith('/rows/')).sort()
  for (const path of rows) {
    const [, index, key, by] = /^\/rows\/(\w)\/\w{12}(\w+)\+?(.*)/.exec(path)
    const oldPath = `/entries/${key.slice(-2)}/${key}-${index}`
    if (by === '') entries.set(oldPath, { key, length: openRecord(path, records.peek(path), Entry.decode).length, claims: [] })
    else entries.get(oldPath).claims.push({ ...openRecord(path, records.peek(path), Claim.decode), by })
  }
  await records.write([
    ...rows.map(key => ({ key })),
    ...[...entries].map(([key, entry]) => ({ key, value: sealRecord(key, Entry.encode(entry)) })),
    { key: '/format', value: Uint8Array.of(1) }
  ])
  await records.sync([...rows, ...records.paths()])
}

/** Stores files as a daemon with a list of format 1 did, and returns that list. */
async function oldListOf (adder, files, { cluster }) {
  const [rows, holders] = [{}, {}]
  const from = cluster.clock.now()
  for (const [name, file] of Object.entries(files)) {
    const [id, root] = [`id-of-${name}`, file.at(-1)]
    for (const { key, bytes } of file) {
      await adder.node.put(key, bytes)
      rows[`/holders/${key}`] = holders[key] = [...holders[key] ?? [], id]
      rows[`/parts/${id}/${key}`] = ''
    }
    rows[`/files/${root.key}`] = { id, name, cid: `${root.cid}`, size: 7, isFolder: false, addedAt: new Date(cluster.clock.now()).toISOString() }
  }
  rows['/runs'] = [{ from, to: Number.MAX_SAFE_INTEGER }]
  const disk = new FaultyDisk()
  await disk.write(Object.entries(rows).map(([key, value]) => ({ key, value: Buffer.from(JSON.stringify(value)) })))
  await disk.sync(disk.paths())
  return disk
}

describe('a block store of format 1, simulated', () => {
  it('keeps every block, claim and release through a power cut at any step of its migration', async () => {
    let at = 0
    for (let isCut = true; isCut; at++) {
      await simulate({ hosts: 1, coding: { data: 1, parity: 0 }, seed: at }, async ({ cluster, client, hosts: [host], putBlocks, expectWhole }) => {
        const [deleted, shared, ...others] = await putBlocks(client, 4)
        await host.node.put(shared.key, shared.bytes)
        await client.node.delete(deleted.key)
        cluster.crash(host)
        await toFormat1(host)
        let steps = 0
        cluster.onStep = member => member === host && steps++ === at && cluster.cutPower(host)
        await cluster.start(host)
        cluster.onStep = undefined
        isCut = host.process === undefined
        if (isCut) await cluster.start(host)
        expect(await Array.fromAsync(client.node.keys()), `step ${at}`).to.have.members([shared, ...others].map(({ key }) => key))
        await client.node.delete(shared.key)
        await expectWhole([shared, ...others], `step ${at}`)
        expect(host.records.paths().filter(path => path.startsWith('/entries/'))).to.deep.equal([])
        expect([...host.records.peek('/format')]).to.deep.equal([2])
      })
    }
    expect(at).to.be.above(15)
  })

  it('is left whole by a disk that takes no writes, and says what to do', async () => {
    await simulate({ hosts: 1, coding: { data: 1, parity: 0 } }, async ({ cluster, client, hosts: [host], putBlocks, expectWhole }) => {
      const blocks = await putBlocks(client, 2)
      cluster.crash(host)
      await toFormat1(host)
      host.records.full = true
      expect((await failureOf(cluster.start(host))).message).to.include('Nothing is lost: mend the disk')
      host.records.full = false
      await cluster.start(host)
      await expectWhole(blocks)
    })
  })

  it("has a daemon's list move into the store, though the daemon is killed at any step", async () => {
    let at = 0
    for (let isCut = true; isCut; at += 3) {
      await simulate({ ...SMALL, seed: at }, async tools => {
        const { cluster, client, hosts: [host], expectWhole } = tools
        const files = { first: sampleFile('common', 'one'), second: sampleFile('common', 'two') }
        const disk = await oldListOf(client, files, tools)
        let steps = 0
        cluster.onStep = member => member === client && steps++ === at && cluster.crash(client)
        await client.node.files.moveOldList(disk).catch(() => {})
        cluster.onStep = undefined
        isCut = client.process === undefined
        disk.cutPower(cluster.random)
        if (isCut) await cluster.start(client)
        await client.node.files.moveOldList(disk)
        expect(disk.paths()).to.deep.equal([])
        const listed = await listOf(host)
        expect(listed.map(({ name, state, size, addedBy }) => [name, state, size, addedBy]), `step ${at}`)
          .to.deep.equal(['first', 'second'].map(name => [name, 'whole', 7, client.id]))
        // Until the lanes have compared what the kill left half written.
        await tools.wait(minutes(11))
        expect(await host.node.files.remove(listed[0]), `step ${at}`).to.deep.equal({ released: 2, shared: 1, unlisted: 0 })
        await expectWhole(files.second, `step ${at}`)
      })
    }
    expect(at).to.be.above(30)
  })

  it('keeps the blocks of a file that the old list has forgotten, though it has a listed file that shares them', async () => {
    await simulate(SMALL, async tools => {
      const { client, expectWhole } = tools
      const disk = await oldListOf(client, { monday: sampleFile('common', 'old') }, tools)
      const tuesday = sampleFile('common', 'new')
      for (const { key, bytes } of tuesday) await client.node.put(key, bytes)
      await client.node.files.moveOldList(disk)
      expect(await client.node.files.remove((await listOf(client))[0])).to.deep.equal({ released: 2, shared: 0, unlisted: 1 })
      await expectWhole(tuesday)
      expect((await client.node.files.listUnlisted()).map(({ cid }) => cid)).to.deep.equal([`${tuesday[2].cid}`])
    })
  })
})
