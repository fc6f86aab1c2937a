import { hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { packFragment } from '../../../packages/blockstore/src/coding/fragment.ts'
import { blockOf, failureOf, simulate } from '../../support/simulated-store.ts'

const days = count => hours(24 * count)

async function tamper (host, { key }, change) {
  for await (const { key: path, value } of host.fragments.scan('/')) {
    if (path.includes(key)) await host.fragments.write([{ key: path, value: change(Uint8Array.from(value)) }])
  }
}

const flipBit = bytes => bytes.with(-1, bytes.at(-1) ^ 1)

describe('block store repair, simulated', () => {
  it('reads with any two hosts gone, and says why it cannot with three', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks, expectReadable }) => {
      const blocks = await putBlocks(client, 3)
      for (const [at, first] of hosts.entries()) {
        for (const second of hosts.slice(at + 1)) {
          for (const host of [first, second]) cluster.crash(host)
          await expectReadable(blocks)
          for (const host of [first, second]) await cluster.start(host)
        }
      }
      for (const host of hosts.slice(0, 3)) cluster.crash(host)
      expect(await failureOf(client.node.get(blocks[0].key))).to.include({ name: 'TooFewHostsError' })
      expect(await failureOf(client.node.has(blocks[0].key))).to.include({ name: 'TooFewHostsError' })
    })
  })

  it('does not wait for a host that has gone quiet', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, putBlocks, holdersOf }) => {
      const [block] = await putBlocks(client, 1)
      holdersOf(block)[0].side = 1
      const before = cluster.clock.elapsed()
      expect(await client.node.get(block.key)).to.deep.equal(block.bytes)
      expect(cluster.clock.elapsed() - before).to.be.below(seconds(1))
    })
  })

  it('rebuilds lost lanes unasked, so that it outlives all of its first hosts', async () => {
    await simulate({ hosts: 8 }, async ({ cluster, client, hosts, addHost, putBlocks, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 60)
      for (let lost = 0; lost < 8; lost += 2) {
        for (const host of hosts.slice(lost, lost + 2)) cluster.crash(host)
        expect((await client.node.status()).lanesAtRisk).to.be.above(0)
        await addHost()
        await addHost()
        await wait(minutes(8))
        expect((await client.node.status()).lanesAtRisk).to.equal(0)
        await expectWhole(blocks)
      }
    })
  })

  it('rebuilds nothing for a host that only restarts', async () => {
    await simulate({ hosts: 8 }, async ({ cluster, client, hosts, putBlocks, holdersOf, wait }) => {
      const [block] = await putBlocks(client, 20)
      await wait(minutes(1))
      const [host] = holdersOf(block)
      cluster.crash(host)
      await wait(minutes(2))
      await cluster.start(host)
      await wait(minutes(10))
      expect(hosts.map(host => host.node.host.status().fragments.rebuilt)).to.deep.equal(Array(8).fill(0))
    })
  })

  it('goes on writing through an outage with seven hosts, but not with six', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, addHost, putBlocks, holdersOf, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 5)
      cluster.crash(hosts[2])
      const block = blockOf('during the outage')
      const error = await failureOf(client.node.put(block.key, block.bytes))
      expect(error.name).to.equal('TooFewHostsError')
      expect(error.message).to.include(hosts[2].id).and.to.include('needs 6 hosts')
      expect(holdersOf(block)).to.deep.equal([])

      await addHost()
      await client.node.put(block.key, block.bytes)
      expect(holdersOf(block)).to.have.length(6)
      await wait(minutes(3))
      await expectWhole([...blocks, block])
    })
  })

  it('reads around damaged and missing fragments, and rebuilds them', async () => {
    await simulate({ hosts: 6 }, async ({ client, putBlocks, holdersOf, fragmentsOn, wait }) => {
      const [block] = await putBlocks(client, 1)
      const [first, second] = holdersOf(block)
      const intact = [await fragmentsOn(first), await fragmentsOn(second)]
      await tamper(first, block, flipBit)
      await tamper(second, block, () => undefined)
      expect(await client.node.get(block.key)).to.deep.equal(block.bytes)
      await wait(seconds(30))
      expect([await fragmentsOn(first), await fragmentsOn(second)]).to.deep.equal(intact)
      expect(first.node.host.status().fragments).to.include({ damaged: 1, rebuilt: 1 })
    })
  })

  it('checks the block against its hash, and corrects a fragment that is wrong under a good checksum', async () => {
    await simulate({ hosts: 6 }, async ({ client, putBlocks, holdersOf, fragmentsOn }) => {
      const [block] = await putBlocks(client, 1)
      const host = holdersOf(block)[1]
      const intact = await fragmentsOn(host)
      await tamper(host, block, bytes => packFragment(block.key, { data: 4, parity: 2 }, { index: 1, blockLength: block.bytes.length, shard: flipBit(bytes.subarray(12)) }))
      expect(await client.node.get(block.key)).to.deep.equal(block.bytes)
      expect(await fragmentsOn(host)).to.deep.equal(intact)
    })
  })

  it('finds damage that nobody reads, within one scrub', async () => {
    await simulate({ hosts: 6, scrubPeriodMs: hours(1) }, async ({ client, putBlocks, holdersOf, fragmentsOn, wait }) => {
      const blocks = await putBlocks(client, 40)
      const host = holdersOf(blocks[0])[5]
      const intact = await fragmentsOn(host)
      for (const block of blocks) await tamper(host, block, flipBit)
      await wait(minutes(15))
      expect(host.node.host.status().fragments.damaged).to.be.within(5, 15)
      await wait(minutes(50))
      expect(await fragmentsOn(host)).to.deep.equal(intact)
    })
  })

  it('refills a host that comes back with empty disks', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 40)
      cluster.crash(hosts[3])
      for (const disk of [hosts[3].records, hosts[3].fragments]) {
        for await (const { key } of disk.scan('/')) await disk.write([{ key }])
      }
      await cluster.start(hosts[3])
      await wait(minutes(15))
      await expectWhole(blocks)
    })
  })

  it('comes back whole after a week switched off, with the overlay\'s hints gone', async () => {
    await simulate({ hosts: 9 }, async ({ cluster, client, hosts, putBlocks, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 100)
      await wait(minutes(3))
      for (const member of cluster.up()) cluster.crash(member)
      cluster.hints.clear()
      await wait(days(7))
      for (const host of hosts) await wait(seconds(20)).then(async () => await cluster.start(host))
      await expectWhole(blocks)
      await expectWhole(await putBlocks(hosts[0], 10))
    })
  })

  it('reports a disk that is full, and loses nothing', async () => {
    await simulate({ hosts: 6 }, async ({ client, hosts, putBlocks, expectWhole }) => {
      const blocks = await putBlocks(client, 3)
      hosts[1].fragments.full = true
      const error = await failureOf(putBlocks(client, 1))
      expect(error.name).to.equal('StorageError')
      expect(error.message).to.include(hosts[1].id).and.to.include('ENOSPC')
      hosts[1].fragments.full = false
      await expectWhole([...blocks, ...await putBlocks(client, 3)])
    })
  })

  describe('deletion', () => {
    const codings = { '4+2': { data: 4, parity: 2 }, '1+1': { data: 1, parity: 1 }, '1+2': { data: 1, parity: 2 } }
    for (const [name, coding] of Object.entries(codings)) {
      for (const [absence, awayDays] of [['minutes', 0], ['longer than releases are kept', 40]]) {
        it(`is not undone by hosts that were away for ${absence}, with coding ${name}`, async () => {
          await simulate({ hosts: coding.data + 2 * coding.parity, coding }, async ({ cluster, client, hosts, putBlocks, holdersOf, fragmentsOn, wait, expectWhole }) => {
            const [deleted, ...kept] = await putBlocks(client, 4)
            await wait(minutes(2))
            const away = holdersOf(deleted).slice(0, coding.parity)
            for (const host of away) cluster.crash(host)
            await client.node.delete(deleted.key)
            await wait(minutes(awayDays > 0 ? 10 : 1))
            for (const member of cluster.members.values()) member.skewMs = days(awayDays)
            if (awayDays > 0) {
              await wait(minutes(25))
              const remembering = cluster.up().filter(host => host.records.paths().some(path => path.includes(deleted.key)))
              expect(remembering).to.deep.equal([])
            }

            for (const host of away) {
              // Before it has heard from anyone.
              const [error] = await Promise.all([wait(1).then(async () => await failureOf(host.node.get(deleted.key))), cluster.start(host)])
              expect(error).to.include({ name: 'NotFoundError' })
            }
            await wait(minutes(25))
            expect(await client.node.has(deleted.key)).to.equal(false)
            for (const host of hosts) expect((await fragmentsOn(host)).filter(({ key }) => key.includes(deleted.key))).to.deep.equal([])
            await expectWhole(kept)
          })
        })
      }
    }

    it('is remembered for as long as a host that missed it has not been replaced', async () => {
      await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks, fragmentsOn, wait }) => {
        const [block] = await putBlocks(client, 1)
        cluster.crash(hosts[0])
        await client.node.delete(block.key)
        for (const member of cluster.members.values()) member.skewMs = days(90)
        await wait(minutes(30))
        await cluster.start(hosts[0])
        await wait(minutes(30))
        expect(await fragmentsOn(hosts[0])).to.deep.equal([])
        expect(await client.node.status()).to.include({ used: 0 })
      })
    })

    it('works for a peer whose clock has gone back', async () => {
      await simulate({ hosts: 6 }, async ({ cluster, client, putBlocks }) => {
        const [block] = await putBlocks(client, 1)
        cluster.crash(client)
        client.skewMs = -hours(1)
        await cluster.start(client)
        await client.node.delete(block.key)
        expect(await client.node.has(block.key)).to.equal(false)
      })
    })
  })

  describe('a partition', () => {
    it('leaves the smaller side unable to write, with coding 4+2', async () => {
      await simulate({ hosts: 12 }, async ({ client, hosts, putBlocks, holdersOf, wait, expectWhole }) => {
        const blocks = await putBlocks(client, 10)
        await wait(minutes(2))
        const cutOff = holdersOf(blocks[0]).slice(0, 2)
        for (const host of cutOff) host.side = 1
        blocks.push(...await putBlocks(client, 30))
        expect(await failureOf(putBlocks(cutOff[0], 1))).to.include({ name: 'TooFewHostsError' })
        await wait(minutes(10))
        for (const host of hosts) host.side = 0
        await wait(minutes(25))
        await expectWhole(blocks)
      })
    })

    for (const coding of [{ data: 1, parity: 1 }, { data: 2, parity: 2 }]) {
      it(`makes rival zones with coding ${coding.data}+${coding.parity}, which merge by union`, async () => {
        const lanes = coding.data + coding.parity
        for (let seed = 1; seed <= 5; seed++) {
          await simulate({ hosts: lanes, slots: 16, coding, seed }, async ({ client, hosts, addHost, putBlocks, wait, expectWhole }) => {
            const [deleted, ...blocks] = await putBlocks(client, 5)
            for (const host of hosts.slice(lanes / 2)) host.side = 1
            for (let added = 0; added < lanes; added++) await addHost(16, added % 2)
            blocks.push(...await putBlocks(hosts[0], 40), ...await putBlocks(hosts[lanes - 1], 3 * seed))
            await client.node.delete(deleted.key)
            for (const host of hosts) host.side = 0
            await wait(minutes(40))
            await expectWhole(blocks, `seed ${seed}`)
            expect(await client.node.has(deleted.key)).to.equal(false)
          })
        }
      })
    }
  })
})
