import { LIST_KEY } from '@shingle/blockstore/core'
import { hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addFile, sampleFile } from '../../../apps/lab/src/store/sample-file.ts'
import { SLOT, failureOf, listOf, restart, simulate, untilSafe } from '../../support/simulated-store.ts'

const SMALL = { hosts: 3, slots: 32, coding: { data: 2, parity: 1 } }

const destroy = async (host, { key }) => await host.fragments.write([{ key: host.fragments.paths().find(path => path.includes(key)) }])
const remove = async (member, name) => await member.node.files.remove((await member.node.files.find(name))[0])
const statesOf = async member => (await listOf(member)).map(({ name, state }) => `${name} ${state}`)

/** Begins an add, stores these blocks, and waits. */
async function stall (member, name, blocks) {
  const [stored, goOn] = [Promise.withResolvers(), Promise.withResolvers()]
  const ended = member.node.files.add(name, async add => {
    for (const { cid, bytes } of blocks) await add.put(cid, bytes)
    stored.resolve()
    return await goOn.promise
  }).catch(error => error)
  await stored.promise
  return { ended, finish: root => goOn.resolve({ cid: root.cid, size: 1 }) }
}

describe('the list of files, simulated', () => {
  it('outlives the adder, and lets a host find and remove a file by its name, CID or id', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, expectWhole }) => {
      const files = [sampleFile('a', 'b'), sampleFile('c'), sampleFile('d', 'e')]
      const entries = []
      for (const [at, file] of files.entries()) entries.push(await addFile(client.node, `file ${at}`, file))
      cluster.crash(client)
      expect(await listOf(hosts[1])).to.deep.equal(entries)
      expect(entries[1]).to.include({ addedBy: client.id, bytes: 1, state: 'whole' })
      for (const text of ['file 0', entries[1].cid, entries[2].id]) await remove(hosts[1], text)
      expect(await listOf(hosts[0])).to.deep.equal([])
      await expectWhole([])
      expect(hosts.flatMap(host => host.fragments.paths())).to.deep.equal([])
    })
  })

  it('commits the blocks of an add together, however slowly they come', async () => {
    await simulate(SMALL, async ({ client, hosts, expectWhole }) => {
      const file = sampleFile(...Array.from({ length: 40 }, (_, i) => `part ${i}`))
      const { ended, finish } = await stall(client, 'many', file)
      const sync = hosts[0].records.sync.bind(hosts[0].records)
      let syncs = 0
      hosts[0].records.sync = paths => {
        syncs++
        return sync(paths)
      }
      expect(await client.node.files.hasBlock(file[0].cid)).to.equal(false)
      finish(file.at(-1))
      expect(await ended).to.include({ state: 'whole' })
      expect(syncs).to.be.within(1, 12)
      expect(await client.node.files.hasBlock(file[0].cid)).to.equal(true)
      await expectWhole(file)
    })
  })

  it('gives a host its fragment again, if it has lost that before the add commits', async () => {
    await simulate(SMALL, async ({ client, hosts }) => {
      const file = sampleFile('a', 'b')
      const { ended, finish } = await stall(client, 'two', file)
      const { shelf, table } = hosts[0].node.host
      await shelf.forget(table.all()[0], (_claim, key) => key === file[0].key)
      const holders = () => hosts.filter(host => host.fragments.paths().some(path => path.includes(file[0].key)))
      expect(holders()).to.have.length(2)
      finish(file.at(-1))
      expect(await ended).to.include({ state: 'whole' })
      expect(holders()).to.have.length(3)
    })
  })

  it('has two entries for equal bytes under two names, and one for the same again', async () => {
    await simulate(SMALL, async ({ hosts, expectWhole }) => {
      const file = sampleFile('the', 'same')
      const [monday, tuesday] = [await addFile(hosts[0].node, 'monday', file), await addFile(hosts[0].node, 'tuesday', file)]
      expect(await addFile(hosts[1].node, 'monday', file)).to.deep.equal(monday)
      expect(await hosts[2].node.files.find(monday.cid)).to.deep.equal([monday, tuesday])
      expect(await remove(hosts[2], 'monday')).to.deep.equal({ released: 0, shared: 3, unlisted: 0 })
      await expectWhole(file)
      expect(await remove(hosts[2], 'tuesday')).to.deep.equal({ released: 3, shared: 0, unlisted: 0 })
    })
  })

  it('lets a node that is neither a host nor named remove only what it added, whatever it asks of the hosts', async () => {
    await simulate({ ...SMALL, names: peer => peer === 'peer-4' }, async ({ cluster, client, hosts, expectWhole }) => {
      const [named, file] = [await cluster.add(), sampleFile('x', 'y')]
      const theirs = await addFile(hosts[0].node, 'same', file)
      const ours = await addFile(client.node, 'same', file)
      expect(await failureOf(client.node.files.remove(theirs))).to.include({ name: 'NotAllowedError' })
      for (const [key, by] of [[file[0].key, `add.${theirs.id}`], [LIST_KEY, `file.${theirs.id}`], [file[0].key, hosts[0].id]]) {
        expect(await failureOf(client.node.writer.amend(key, [{ by, released: true }]))).to.include({ code: 'not-allowed' })
      }
      await client.node.files.remove(ours)
      await expectWhole(file)
      expect(await named.node.files.remove(theirs)).to.include({ released: 3 })
    })
  })

  it('keeps a file whose root block is added as a file of its own, and removed', async () => {
    await simulate(SMALL, async ({ client, expectWhole }) => {
      const file = sampleFile('one', 'two')
      const [root] = file.slice(-1)
      await addFile(client.node, '', file)
      await client.node.files.remove(await addFile(client.node, '', [{ ...root, cid: root.cid.constructor.createV1(0x55, root.cid.multihash) }]))
      await expectWhole(file)
    })
  })

  it('frees no block of a later file for an adder whose clock has gone back', async () => {
    await simulate(SMALL, async ({ cluster, client, wait, expectWhole }) => {
      await addFile(client.node, 'monday', sampleFile('shared', 'old'))
      await wait(hours(1))
      const tuesday = sampleFile('shared', 'new')
      await addFile(client.node, 'tuesday', tuesday)
      await restart(cluster, client, () => { client.skewMs = -hours(2) })
      expect(await remove(client, 'monday')).to.include({ released: 2, shared: 1 })
      await expectWhole(tuesday)
      expect(await remove(client, 'tuesday')).to.include({ released: 3 })
    })
  })

  it('lets 1,500 files share a block, through a rebuild, until the last is removed', async () => {
    await simulate({ ...SMALL, slots: 1000 }, async tools => {
      const { cluster, client, hosts, addHost, wait, expectWhole } = tools
      const file = sampleFile('empty')
      const entries = []
      while (entries.length < 1500) entries.push(...await Promise.all(Array.from({ length: 100 }, (_, at) => addFile(client.node, `${entries.length + at}`, file))))
      cluster.crash(hosts[0])
      await addHost()
      await wait(minutes(7))
      await untilSafe(tools)
      cluster.crash(hosts[1])
      expect(await listOf(hosts[3])).to.have.length(1500)
      const last = entries.pop()
      while (entries.length > 0) await Promise.all(entries.splice(0, 100).map(async entry => await client.node.files.remove(entry)))
      await cluster.start(hosts[1])
      await untilSafe(tools)
      await expectWhole(file)
      expect(await client.node.files.remove(last)).to.include({ released: 1 })
    })
  })

  describe('an add that does not finish', () => {
    it('shows as unfinished once its node is dead, and a host frees only what it alone had', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, holdersOf, expectWhole }) => {
        const [kept, cut] = [sampleFile('common', 'kept'), sampleFile('common', 'own')]
        await addFile(client.node, 'kept', kept)
        await stall(client, 'cut', cut.slice(0, 2))
        cluster.crash(client)
        expect(await statesOf(hosts[0])).to.deep.equal(['kept whole', 'cut unfinished'])
        expect(await remove(hosts[0], 'cut')).to.deep.equal({ released: 1, shared: 1, unlisted: 0 })
        expect(holdersOf(cut[1])).to.deep.equal([])
        await expectWhole(kept)
      })
    })

    it('is never listed as whole if it was removed meanwhile', async () => {
      await simulate(SMALL, async ({ client, hosts }) => {
        const file = sampleFile('a', 'b')
        await addFile(client.node, 'other', file)
        const { ended, finish } = await stall(client, 'slow', file)
        await remove(hosts[0], 'slow')
        finish(file[2])
        expect((await ended).message).to.include('removed meanwhile')
        expect(await statesOf(client)).to.deep.equal(['other whole'])
      })
    })

    it('is refused if a block is missing, takes one that the store has, and drops one that the root does not lead to', async () => {
      await simulate(SMALL, async ({ client, hosts, holdersOf, expectWhole }) => {
        const [file, [extra]] = [sampleFile('a', 'b'), sampleFile('extra')]
        const message = `${file[2].cid} lacks 1 of its blocks, such as ${file[0].cid}`
        expect(await failureOf(addFile(client.node, 'cut', file.slice(1)))).to.include({ name: 'InvalidBlockError', message })
        expect(hosts.flatMap(host => host.fragments.paths())).to.deep.equal([])
        await addFile(client.node, 'a', file.slice(0, 1))
        await addFile(client.node, 'whole', [extra, ...file.slice(1)])
        await remove(client, 'a')
        expect(holdersOf(extra)).to.deep.equal([])
        await expectWhole(file)
      })
    })
  })

  describe('after the loss of records', () => {
    async function loseEveryIndex ({ cluster, client, hosts }) {
      for (const member of cluster.up()) cluster.crash(member)
      for (const host of hosts) await restart(cluster, host, () => host.records.replace())
      await cluster.start(client)
    }

    for (const coding of [{ data: 1, parity: 0 }, { data: 1, parity: 1 }, { data: 4, parity: 2 }]) {
      it(`comes back from the fragments, and keeps shared blocks through each removal, with coding ${coding.data}+${coding.parity}`, async () => {
        await simulate({ hosts: coding.data + coding.parity, slots: 32, coding }, async tools => {
          const { client, hosts: [host], expectWhole } = tools
          const [first, second] = [sampleFile('common', 'one'), sampleFile('common', 'two')]
          const entries = [await addFile(client.node, 'first', first), await addFile(client.node, 'second', second)]
          await client.node.files.remove(await addFile(client.node, 'removed', sampleFile('gone')))
          await loseEveryIndex(tools)
          await untilSafe(tools)
          expect(await listOf(host)).to.deep.equal(entries)
          expect(await host.node.files.listUnlisted()).to.deep.equal([])

          expect(await remove(host, 'first')).to.deep.equal({ released: 0, shared: 1, unlisted: 2 })
          expect((await host.node.files.listUnlisted()).map(({ cid }) => cid)).to.deep.equal([entries[0].cid])
          expect(await host.node.files.removeUnlisted(first[2].cid)).to.include({ released: 2, unlisted: 1 })
          await expectWhole(second)
        })
      })
    }

    it('loses no block to an add of the same that fails at any moment of the recovery', async () => {
      for (let afterMs = 0; afterMs < seconds(60); afterMs += seconds(4)) {
        await simulate({ ...SMALL, seed: afterMs }, async tools => {
          const { client, wait, expectReadable } = tools
          const file = sampleFile('a', 'b', 'c')
          await addFile(client.node, 'old', file)
          await loseEveryIndex(tools)
          await client.node.repair()
          await wait(afterMs)
          await failureOf(addFile(client.node, 'again', [...file, sampleFile('a', 'never sent')[2]]))
          await untilSafe(tools)
          expect(await statesOf(client), `after ${afterMs} ms`).to.deep.equal(['old whole'])
          await expectReadable(file)
        })
      }
    })

    for (const coding of [{ data: 1, parity: 0 }, { data: 2, parity: 1 }]) {
      it(`frees no block of a file whose claim on it was damaged, with coding ${coding.data}+${coding.parity}`, async () => {
        await simulate({ hosts: coding.data + coding.parity, slots: 32, coding }, async ({ cluster, hosts: [host], expectWhole }) => {
          const album = sampleFile('photo', 'note')
          await addFile(host.node, 'photo', album.slice(0, 1))
          const { id } = await addFile(host.node, 'album', album)
          await restart(cluster, host, () => host.records.flipBit(host.records.paths().find(path => path.includes(`${album[0].key}+add.${id}`)), cluster.random))
          expect(await remove(host, 'photo')).to.include({ released: 0 })
          await expectWhole(album)
        })
      })
    }

    it('removes no unlisted file while another, which may need the same blocks, cannot be read', async () => {
      await simulate(SMALL, async ({ client, hosts, expectReadable }) => {
        const [first, second] = [sampleFile('common', 'one'), sampleFile('common', 'two')]
        for (const { key, bytes } of [...first, ...second]) await client.node.put(key, bytes)
        for (const host of hosts) await destroy(host, second[2])
        expect((await failureOf(client.node.files.removeUnlisted(first[2].cid))).message).to.include('is lost and may need the same blocks')
        await expectReadable(first)
        await client.node.files.removeUnlisted(second[2].cid)
        expect(await client.node.files.removeUnlisted(first[2].cid)).to.include({ released: 3 })
      })
    })
  })

  describe('a damaged file', () => {
    it('is named by a repair, keeps the store from being safe, and is mended by adding it again', async () => {
      await simulate(SMALL, async ({ client, hosts }) => {
        const file = sampleFile('lost', 'sound')
        const entry = await addFile(client.node, 'victim', file)
        await addFile(client.node, 'other', sampleFile('sound'))
        for (const host of hosts) await destroy(host, file[0])
        const damagedFiles = [{ id: entry.id, cid: entry.cid, name: 'victim', why: 'it lacks 1 of its blocks' }]
        expect(await client.node.repair()).to.deep.include({ files: 2, damagedFiles })
        expect(await statesOf(client)).to.deep.equal(['victim damaged', 'other whole'])
        expect(await addFile(client.node, 'victim', file)).to.deep.equal(entry)
        expect(await client.node.status()).to.include({ state: 'safe', damagedFiles: 0 })
      })
    })

    it('is counted though its zone was founded anew, and all its blocks are freed though its root is lost', async () => {
      await simulate({ ...SMALL, hosts: 1, coding: { data: 1, parity: 0 } }, async ({ cluster, client, hosts: [host], putBlocks, holdersOf }) => {
        await putBlocks(client, 4 * SLOT / 512)
        const laneOf = ({ key }) => host.node.host.table.holding(key, 0)
        const files = Array.from({ length: 50 }, (_, at) => sampleFile(`a ${at}`, `b ${at}`))
        const file = files.find(([a, b, root]) => [a, b, { key: LIST_KEY }].every(other => laneOf(other) !== laneOf(root)))
        await addFile(client.node, 'victim', file)
        const { prefix } = laneOf(file[2])
        const gone = host.fragments.paths().filter(path => laneOf({ key: path.split('/').at(-1).split('-')[0] }).prefix === prefix)
        cluster.crash(host)
        await host.fragments.write(gone.map(key => ({ key })))
        await host.records.write([{ key: `/lanes/${prefix}-0` }])
        await cluster.start(host)
        await client.node.repair()
        expect(await client.node.status()).to.include({ state: 'unreadable', unreadableBlocks: 0, damagedFiles: 1 })
        expect(await remove(client, 'victim')).to.include({ released: 2 })
        expect(file.flatMap(holdersOf)).to.deep.equal([])
        expect(await client.node.status()).to.include({ state: 'safe' })
      })
    })
  })
})
