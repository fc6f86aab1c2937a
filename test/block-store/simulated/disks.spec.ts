import { hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { StoreSchedule } from '../../../apps/lab/src/store/schedule.ts'
import { SLOT, blockOf, failureOf, restart, simulate, untilSafe } from '../../support/simulated-store.ts'

const SMALL = { hosts: 3, coding: { data: 2, parity: 1 } }

const pathOf = (disk, { key }) => disk.paths().find(path => path.includes(key))
const destroy = async (host, block) => await host.fragments.write([{ key: pathOf(host.fragments, block) }])
const concerning = (cause, ...hosts) => hosts.map(({ id }) => ({ host: id, cause }))

describe('the block store on disks that fail, simulated', () => {
  describe('status', () => {
    it('tells safe, at risk and unreadable apart, and names the hosts', async () => {
      await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks }) => {
        expect(await client.node.status()).to.include({ state: 'unknown', founded: false })
        await putBlocks(client, 5)
        expect(await client.node.status()).to.deep.include({ state: 'safe', canLose: 2, lanesAtRisk: 0, concerns: [] })
        cluster.crash(hosts[0])
        expect(await client.node.status()).to.deep.include({ state: 'at-risk', canLose: 1, concerns: concerning('silent', hosts[0]) })
        cluster.crash(hosts[1])
        expect(await client.node.status()).to.include({ state: 'at-risk', canLose: 0, unreadableBlocks: 0 })
        cluster.crash(hosts[2])
        expect(await client.node.status()).to.deep.include({ state: 'unreadable', unreadableBlocks: 5, concerns: concerning('silent', ...hosts.slice(0, 3)) })
        expect((await client.node.hosts()).map(({ answers, lanes }) => [answers, lanes])).to.deep.equal([0, 1, 2, 3, 4, 5].map(at => [at > 2, 1]))
      })
    })

    it('does not wait long for a host that hangs, or count on it', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, putBlocks }) => {
        await putBlocks(client, 1)
        hosts[2].side = 1
        const before = cluster.clock.elapsed()
        expect(await client.node.status()).to.deep.include({ state: 'at-risk', concerns: concerning('silent', hosts[2]) })
        expect(cluster.clock.elapsed() - before).to.be.below(seconds(4))
      })
    })

    it('does not take writes, deletes and splits that are under way for damage', async () => {
      await simulate({ hosts: 8 }, async ({ client, hosts, putBlocks }) => {
        await putBlocks(client, 1)
        const states = []
        let isWriting = true
        const writing = (async () => {
          for (let round = 0; round < 40; round++) await client.node.delete((await putBlocks(client, 3))[0].key)
          isWriting = false
        })()
        const isOver = () => !isWriting
        while (!isOver()) states.push((await hosts[0].node.status()).state)
        await writing
        expect(states.length).to.be.above(20)
        expect(states.filter(state => state === 'at-risk' || state === 'unreadable')).to.deep.equal([])
      })
    })
  })

  describe('a host that comes back with less than it had', () => {
    const ways = {
      'an empty disk': () => [undefined, undefined],
      'an old copy of its repo': old => old,
      'its records and no fragments': (_, now) => [now[0], undefined],
      'old records beside its fragments': (old, now) => [old[0], now[1]]
    }
    for (const [name, choose] of Object.entries(ways)) {
      it(`shows as at risk at once, and is whole in seconds, with ${name}`, async () => {
        await simulate(SMALL, async tools => {
          const { cluster, client, hosts, putBlocks, expectWhole } = tools
          const images = host => [host.records.image(), host.fragments.image()]
          const blocks = await putBlocks(client, 3)
          const backups = hosts.map(images)
          blocks.push(...await putBlocks(client, 40))
          // Each host in its turn, as an operator replaces disks.
          for (const [at, host] of hosts.entries()) {
            const [records, fragments] = choose(backups[at], images(host))
            await restart(cluster, host, () => [host.records.replace(records), host.fragments.replace(fragments)])
            expect(await client.node.status()).to.deep.include({ state: 'at-risk', canLose: 0, concerns: concerning('incomplete', host) })
            expect(await untilSafe(tools)).to.be.below(seconds(20))
          }
          await expectWhole(blocks)
        })
      })
    }

    it('brings back no block that was deleted long after its backup was made', async () => {
      await simulate(SMALL, async tools => {
        const { cluster, client, hosts: [host], putBlocks, wait, expectWhole } = tools
        const [deleted, ...kept] = await putBlocks(client, 3)
        const backup = [host.records.image(), host.fragments.image()]
        await client.node.delete(deleted.key)
        for (const member of cluster.members.values()) member.skewMs = hours(24 * 40)
        await wait(minutes(25))
        await restart(cluster, host, () => [host.records.replace(backup[0]), host.fragments.replace(backup[1])])
        await wait(minutes(25))
        await untilSafe(tools)
        await expectWhole(kept)
        expect(pathOf(host.fragments, deleted)).to.equal(undefined)
      })
    })
  })

  describe('fragments that the records do not name', () => {
    it('fill their lanes again, with nothing rebuilt', async () => {
      await simulate(SMALL, async tools => {
        const { cluster, client, hosts: [host], putBlocks, expectWhole } = tools
        const blocks = await putBlocks(client, 40)
        await restart(cluster, host, () => host.records.replace())
        await untilSafe(tools)
        await expectWhole(blocks)
        expect(host.node.host.status().fragments.rebuilt).to.equal(0)
      })
    })

    for (const coding of [{ data: 1, parity: 0 }, { data: 4, parity: 2 }]) {
      it(`are enough to make the store anew when every host has lost its records, with coding ${coding.data}+${coding.parity}`, async () => {
        await simulate({ hosts: coding.data + coding.parity, coding }, async tools => {
          const { cluster, client, hosts, putBlocks, expectWhole } = tools
          const [deleted, ...blocks] = await putBlocks(client, 40)
          for (const member of cluster.up()) cluster.crash(member)
          for (const host of hosts) await restart(cluster, host, () => host.records.replace())
          await cluster.start(client)
          await untilSafe(tools)
          await client.node.delete(deleted.key)
          await expectWhole(blocks)
          expect(await client.node.has(deleted.key)).to.equal(false)
        })
      })
    }

    it('are kept while a lane is silent, and deleted once every lane disowns them', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts: [host, other], putBlocks, wait }) => {
        const [block] = await putBlocks(client, 2)
        const backup = host.fragments.image()
        await client.node.delete(block.key)
        cluster.crash(other)
        await restart(cluster, host, () => host.fragments.replace(backup))
        await wait(hours(1))
        expect(pathOf(host.fragments, block)).to.be.a('string')
        await cluster.start(other)
        await wait(minutes(2))
        expect(pathOf(host.fragments, block)).to.equal(undefined)
      })
    })

    it('keep the store from being called safe while they may be of blocks that every lane has forgotten', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, wait }) => {
        const [block] = await putBlocks(client, 2)
        for (const host of hosts) cluster.crash(host)
        for (const host of hosts.slice(1)) await destroy(host, block)
        for (const host of hosts) await restart(cluster, host, () => host.records.replace())
        await wait(hours(1))
        expect(await client.node.status()).to.deep.include({ state: 'unknown', concerns: concerning('unchecked', hosts[0]) })
        expect(await client.node.repair()).to.include({ strays: 1 })
        expect(await client.node.status()).to.include({ state: 'safe' })
        expect(pathOf(hosts[0].fragments, block)).to.be.a('string')
      })
    })
  })

  it('names a damaged record, and takes what was in it from the other lanes', async () => {
    await simulate(SMALL, async tools => {
      const { cluster, client, hosts: [host], putBlocks, expectWhole } = tools
      const blocks = await putBlocks(client, 3)
      const path = pathOf(host.records, blocks[0])
      await restart(cluster, host, () => host.records.flipBit(path, cluster.random))
      expect(host.node.host.status().damagedRecords).to.deep.equal([path])
      await untilSafe(tools)
      await expectWhole(blocks)
    })
  })

  it('keeps the old blocks of both stores when two are joined', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, addHost, putBlocks, wait, expectWhole }) => {
      const others = [await addHost(8, 1), await addHost(8, 1), await addHost(8, 1)]
      const blocks = [...await putBlocks(client, 20), ...await putBlocks(others[0], 5)]
      for (const member of cluster.members.values()) member.skewMs = hours(24 * 40)
      for (const host of hosts) await restart(cluster, host, () => { host.side = 0 })
      await others[0].node.meet(hosts[0].id)
      await wait(minutes(30))
      await expectWhole(blocks)
    })
  })

  describe('a block that cannot be mended', () => {
    it('is counted, and does not hold up the rebuilding of its lane', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, addHost, putBlocks, holdersOf, wait }) => {
        const [lost, ...blocks] = await putBlocks(client, 10)
        await destroy(hosts[1], lost)
        cluster.crash(hosts[0])
        await addHost()
        await wait(minutes(10))
        expect(blocks.map(block => holdersOf(block).length)).to.deep.equal(Array(9).fill(3))
        expect(await client.node.status()).to.include({ state: 'unreadable', unreadableBlocks: 1 })
        expect(await failureOf(client.node.get(lost.key))).to.include({ name: 'NotFoundError' }).and.to.have.property('message').that.includes('is lost')
        await client.node.delete(lost.key)
        expect(await client.node.status()).to.include({ state: 'safe' })
      })
    })

    it('is listed by a repair, which finds and mends all other damage', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, putBlocks }) => {
        const [lost, flipped, unreadable] = await putBlocks(client, 40)
        for (const host of hosts.slice(1)) await destroy(host, lost)
        hosts[0].fragments.flipBit(pathOf(hosts[0].fragments, flipped), cluster.random)
        hosts[1].fragments.unreadable.add(pathOf(hosts[1].fragments, unreadable))
        const progress = []
        const report = await client.node.repair(undefined, ({ zonesDone }) => progress.push(zonesDone))
        expect(report).to.deep.include({ checked: 120, mended: 2, lost: [lost.key], lostBlocks: 1, lostZones: 0 })
        expect(progress.at(-1)).to.equal(report.zones).and.to.be.above(1)
        expect(await client.node.repair()).to.include({ mended: 0, lostBlocks: 1 })
      })
    })
  })

  it('has a repair report a zone whose hosts are all empty, and give it lanes again', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, expectWhole }) => {
      await putBlocks(client, 2)
      for (const host of hosts) cluster.crash(host)
      for (const host of hosts) await restart(cluster, host, () => [host.records.replace(), host.fragments.replace()])
      expect(await client.node.status()).to.include({ state: 'unreadable', unreachableZones: 1 })
      expect(await client.node.repair()).to.include({ lostZones: 1 })
      await expectWhole(await putBlocks(client, 2))
    })
  })

  for (const fault of ['full', 'readOnly']) {
    for (const disk of ['records', 'fragments']) {
      it(`goes on writing past a host whose ${disk} are ${fault}, reports it, and drains it`, async () => {
        await simulate({ ...SMALL, hosts: 4 }, async ({ cluster, client, putBlocks, holdersOf, lanesOf, expectWhole }) => {
          const blocks = await putBlocks(client, 40)
          const [sick] = holdersOf(blocks[0])
          sick[disk][fault] = true
          blocks.push(...await putBlocks(client, 10))
          expect((await client.node.hosts()).filter(host => host.trouble !== undefined).map(host => host.id)).to.deep.equal([sick.id])
          expect((await client.node.status()).problem).to.include(sick.id)
          await sick.node.drain()
          expect(lanesOf(sick)).to.deep.equal([])
          cluster.crash(sick)
          await expectWhole(blocks)
        })
      })
    }
  }

  it('leaves a block whole when its deletion cannot be recorded', async () => {
    await simulate(SMALL, async ({ client, hosts, putBlocks, expectWhole }) => {
      const blocks = await putBlocks(client, 1)
      for (const host of hosts) host.records.full = true
      expect(await failureOf(client.node.delete(blocks[0].key))).to.include({ name: 'StorageError' })
      await expectWhole(blocks)
    })
  })

  it('keeps every acknowledged block, and calls none lost, when the power fails everywhere at any step of a write', async () => {
    for (let at = 0, isCut = true; isCut; at++) {
      await simulate({ ...SMALL, seed: at }, async tools => {
        const { cluster, client, hosts, putBlocks, expectReadable } = tools
        const blocks = await putBlocks(client, 1)
        const block = blockOf('at stake')
        let steps = 0
        const cut = () => cluster.up().forEach(member => cluster.cutPower(member))
        cluster.onStep = () => steps++ === at && cut()
        await client.node.put(block.key, block.bytes).then(() => blocks.push(block), () => {})
        cluster.onStep = undefined
        isCut = steps > at
        cut()
        for (const member of [...hosts, client]) await cluster.start(member)
        await untilSafe(tools)
        await expectReadable(blocks, `after a cut at step ${at}`)
      })
    }
  })

  it('finds every block again when the lanes of a zone are gone, and its strays and a retired lane are all that is left', async () => {
    await simulate({ hosts: 2, coding: { data: 1, parity: 1 } }, async tools => {
      const { cluster, client, hosts: [dead, survivor], addHost, putBlocks, wait, expectWhole } = tools
      const blocks = await putBlocks(client, 5)
      cluster.crash(dead)
      await wait(minutes(6))
      const spare = await addHost()
      const filled = Promise.withResolvers()
      cluster.onStep = () => {
        if (spare.node.host.table.all().reduce((sum, { tally: { report } }) => sum + report.blocks - report.gaps, 0) < 5) return
        cluster.onStep = undefined
        cluster.crash(survivor)
        filled.resolve()
      }
      await filled.promise
      await restart(cluster, survivor, () => survivor.records.replace())
      await wait(minutes(20))
      await expectWhole(blocks)
    })
  })

  it('recovers the half of a zone of which no host has a descriptor', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 20)
      const [{ zone }] = hosts[0].node.host.table.live()
      for (const member of cluster.up()) cluster.crash(member)
      for (const host of hosts) await restart(cluster, host, () => host.records.replace())
      await cluster.start(client)
      const zones = [{ ...zone, prefix: '', version: 1 }, zone]
      for (const { id } of hosts) await client.node.peers.ask(id, { charter: { ...SMALL.coding, slotSize: SLOT }, ping: { zones, tips: 0 } })
      await wait(minutes(20))
      await expectWhole(blocks)
    })
  })

  it('does not take a fragment for sound that a power cut tore while it was being rebuilt', async () => {
    for (let seed = 1; seed <= 10; seed++) {
      await simulate({ ...SMALL, seed }, async tools => {
        const { cluster, client, hosts: [host], putBlocks } = tools
        await putBlocks(client, 1)
        const cut = Promise.withResolvers()
        cluster.crash(host)
        host.fragments.replace()
        cluster.onStep = member => member === host && host.fragments.paths().length > 0 && cut.resolve(cluster.cutPower(host))
        await Promise.all([cluster.start(host), cut.promise])
        cluster.onStep = undefined
        await cluster.start(host)
        await untilSafe(tools)
        expect(await client.node.repair(), `seed ${seed}`).to.include({ mended: 0 })
      })
    }
  })

  it('has a repair give new lanes to a zone of plain copies whose hosts are empty or dead', async () => {
    await simulate({ hosts: 2, coding: { data: 1, parity: 1 } }, async ({ cluster, client, hosts: [dead, empty], addHost, putBlocks, expectWhole }) => {
      await putBlocks(client, 2)
      cluster.crash(dead)
      await restart(cluster, empty, () => [empty.records.replace(), empty.fragments.replace()])
      await addHost()
      expect(await client.node.repair()).to.include({ lostZones: 1 })
      await expectWhole(await putBlocks(client, 2))
    })
  })

  it('has a repair found anew a zone of which nobody has a descriptor, but only while every host answers', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, wait, expectWhole }) => {
      await putBlocks(client, 20)
      const [{ zone }] = hosts[0].node.host.table.live()
      for (const member of cluster.up()) cluster.crash(member)
      for (const host of hosts) await restart(cluster, host, () => [host.records.replace(), host.fragments.replace()])
      await cluster.start(client)
      const charter = { ...SMALL.coding, slotSize: SLOT }
      for (const [lane, id] of zone.hosts.entries()) await client.node.peers.ask(id, { charter, zone, lane, ping: { zones: [], tips: 0 } })
      hosts[0].side = 1
      await client.node.repair()
      hosts[0].side = 0
      await wait(minutes(1))
      expect(await client.node.status()).to.include({ state: 'unreadable', unreachableZones: 1 })
      expect(await client.node.repair()).to.include({ lostZones: 1 })
      await expectWhole(await putBlocks(client, 10))
    })
  })

  describe('the seeded search', function () {
    this.timeout(3_600_000)

    // Try more with TEST_SEEDS=200.
    it('finds nothing in its first seeds', async () => {
      // In the last, a recovery is cut short after it has claimed the record of a file.
      for (const seed of [...Array.from({ length: Number(process.env.TEST_SEEDS ?? 20) }, (_, at) => at + 1), 397]) {
        const schedule = new StoreSchedule(seed)
        expect(await schedule.run(), `seed ${seed}: ${schedule.steps.join(' ')}`).to.deep.equal([])
      }
    })

    it('finds a loss when writes are not synced', async () => {
      let found = ''
      for (let seed = 1; seed <= 100 && !found.includes('was acknowledged'); seed++) {
        found = String(await new StoreSchedule(seed, { sync: false }).run().catch(String))
      }
      expect(found).to.include('was acknowledged, but')
    })
  })
})
