import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { Request } from '../../../packages/blockstore/src/wire/messages.ts'
import { SLOT, SLOT_BLOCKS, blockOf, failureOf, restart, simulate, untilSafe } from '../../support/simulated-store.ts'

const SMALL = { hosts: 3, coding: { data: 2, parity: 1 } }

describe('what the block store says of itself, simulated', () => {
  describe('a folder of fragments that goes while its host runs', () => {
    const fates = {
      'is mounted again': ({ remount }) => remount(),
      'stays empty': () => {},
      'gives way to an old copy': ({ host, backup }) => host.fragments.replace(backup)
    }
    for (const [fate, act] of Object.entries(fates)) {
      it(`is a risk on every node at once, and whole again if it ${fate}`, async () => {
        await simulate(SMALL, async tools => {
          const { cluster, client, hosts: [host], putBlocks, wait, expectWhole } = tools
          const blocks = await putBlocks(client, 3)
          const backup = host.fragments.image()
          blocks.push(...await putBlocks(client, 30))
          const remount = host.fragments.unmount()
          for (const { node } of cluster.up()) expect(await node.status()).to.include({ state: 'at-risk', canLose: 0, writable: false })
          await wait(minutes(1))
          expect(host.fragments.paths(), 'what was written where the disk had been').to.deep.equal([])
          act({ host, backup, remount })
          expect(await untilSafe(tools)).to.be.below(fate === 'stays empty' ? minutes(5) : seconds(20))
          await expectWhole(blocks)
        })
      })
    }
  })

  describe('drain', () => {
    const ways = {
      'its folder is away': ({ host }) => host.fragments.unmount(),
      'it was started without its folder': async ({ cluster, host }) => {
        const remount = host.fragments.unmount()
        await restart(cluster, host)
        return remount
      },
      'it cannot read its fragments': ({ host }) => {
        host.fragments.failsReads = true
        return () => { host.fragments.failsReads = false }
      }
    }
    for (const [why, harm] of Object.entries(ways)) {
      it(`fails, however often it is tried, while a host has copies that are needed and ${why}`, async () => {
        await simulate({ ...SMALL, repairAfterMs: minutes(60) }, async ({ cluster, client, hosts: [host, dead], addHost, putBlocks, wait, expectReadable }) => {
          const blocks = await putBlocks(client, 5)
          cluster.crash(dead)
          await addHost()
          const mend = await harm({ cluster, host })
          for (let tries = 0; tries < 2; tries++) expect(await failureOf(host.node.drain())).to.include({ name: 'StorageError' })
          mend()
          await wait(seconds(30))
          await host.node.drain()
          cluster.crash(host)
          await expectReadable(blocks)
        })
      })
    }

    it('fails while the host has strays that nobody else has shown', async () => {
      await simulate(SMALL, async ({ cluster, client, hosts, addHost, putBlocks, wait }) => {
        const [{ key }] = await putBlocks(client, 2)
        for (const host of hosts) cluster.crash(host)
        for (const host of hosts.slice(1)) await host.fragments.write([{ key: host.fragments.paths().find(path => path.includes(key)) }])
        for (const host of hosts) await restart(cluster, host, () => host.records.replace())
        await addHost()
        await wait(minutes(10))
        expect((await failureOf(hosts[0].node.drain())).message).to.include('No other host has shown 1 of the fragments')
      })
    })
  })

  for (const disk of ['fragments', 'records']) {
    it(`says "cannot read now", and calls nothing lost, while too many hosts fail to read their ${disk}`, async () => {
      await simulate({ hosts: 6 }, async tools => {
        const { client, hosts, putBlocks, expectWhole } = tools
        const blocks = await putBlocks(client, 3)
        for (const host of hosts.slice(0, 3)) host[disk].failsReads = true
        for (const call of ['get', 'has', 'get']) {
          expect(await failureOf(client.node[call](blocks[0].key)), call)
            .to.include({ name: 'StorageError' }).and.to.have.property('message').that.includes('cannot be read now')
        }
        expect(await client.node.repair()).to.deep.include({ lost: [], lostBlocks: 0, lostZones: 0 })
        expect((await client.node.status()).state).to.not.equal('safe')
        for (const host of hosts) host[disk].failsReads = false
        expect(await client.node.get(blocks[0].key)).to.deep.equal(blocks[0].bytes)
        await untilSafe(tools)
        await expectWhole(blocks)
      })
    })
  }

  it('says that it takes no writes while a host that it needs offers no space', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts: [host], addHost, putBlocks }) => {
      await putBlocks(client, 1)
      expect(await client.node.status()).to.include({ writable: true, problem: undefined })
      await restart(cluster, host, () => { host.options.capacity = 0 })
      expect(await client.node.status()).to.include({ state: 'safe', writable: false }).and.to.have.property('problem').that.includes(`Host ${host.id} offers no space`)
      await addHost()
      expect(await client.node.status()).to.include({ writable: true })
    })
  })

  it('counts in a repair the fragments of a lane that it had rebuilt', async () => {
    await simulate(SMALL, async ({ cluster, client, hosts, addHost, putBlocks }) => {
      await putBlocks(client, 10)
      cluster.crash(hosts[0])
      await addHost()
      expect(await client.node.repair()).to.include({ mended: 10 })
    })
  })

  for (const [count, coding] of [[4, { data: 2, parity: 1 }], [6, { data: 2, parity: 1 }], [8, { data: 4, parity: 2 }]]) {
    it(`stops writes while it can still rebuild any one of ${count} hosts, and an operator's last`, async () => {
      for (let lost = 0; lost < count; lost++) {
        await simulate({ hosts: count, coding, seed: lost }, async tools => {
          const { cluster, client, hosts, expectWhole } = tools
          const blocks = []
          const fill = async writer => {
            const before = blocks.length
            for (let error; error === undefined;) {
              const block = blockOf(blocks.length)
              error = await writer.node.put(block.key, block.bytes).then(() => { blocks.push(block) }, error => error)
              if (error !== undefined) expect(error).to.include({ name: 'StoreFullError' }).and.to.have.property('message').that.includes('kept for rebuilding')
            }
            expect(await writer.node.status()).to.include({ writable: false })
            return blocks.length - before
          }
          await fill(client)
          expect(await fill(hosts[0])).to.be.within(SLOT_BLOCKS / 2, 1.5 * SLOT_BLOCKS)
          await client.node.put(blocks[0].key, blocks[0].bytes)
          expect((await client.node.status()).used).to.be.above(6.8 * SLOT * (count - 1))
          cluster.crash(hosts[lost])
          await untilSafe(tools)
          await expectWhole(blocks, `without host ${lost}`)
        })
      }
    })
  }

  describe('a second claim on a block whose first is then released', () => {
    const calls = { put: async ({ node }, { key, bytes }) => await node.put(key, bytes), has: async ({ node }, { key }) => await node.has(key) }
    for (const [name, claim] of Object.entries(calls)) {
      it(`is no loss if its ${name} was cut off after one lane`, async () => {
        await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, wait, holdersOf }) => {
          const [block] = await putBlocks(client, 1)
          const second = await cluster.add()
          const { transport } = second.node.context.ports
          const { request } = transport
          const isCutOff = (peer, bytes) => Request.decode(bytes).write !== undefined && peer !== hosts[0].id
          transport.request = async (peer, bytes) => await (isCutOff(peer, bytes) ? new Promise(() => {}) : request(peer, bytes))
          claim(second, block).catch(() => {})
          await wait(100)
          cluster.crash(second)
          await client.node.delete(block.key)
          await wait(minutes(5))
          expect(holdersOf(block)).to.deep.equal([hosts[0]])
          expect(await client.node.status()).to.include({ state: 'safe', unreadableBlocks: 0 })
        })
      })

      it(`is missed when it is lost, if its ${name} had resolved`, async () => {
        await simulate(SMALL, async ({ cluster, client, hosts, putBlocks, wait }) => {
          const [block] = await putBlocks(client, 1)
          await claim(await cluster.add(), block)
          await client.node.delete(block.key)
          for (const host of hosts.slice(1)) await host.fragments.write(host.fragments.paths().filter(path => path.includes(block.key)).map(key => ({ key })))
          await failureOf(client.node.get(block.key))
          await wait(minutes(5))
          expect(await client.node.status()).to.include({ state: 'unreadable', unreadableBlocks: 1 })
        })
      })
    }
  })

  it('names a peer whose protocol has another version, and does nothing for it', async () => {
    await simulate(SMALL, async ({ client, hosts: [host], putBlocks }) => {
      await putBlocks(client, 1)
      const { transport } = client.node.context.ports
      const { request } = transport
      transport.request = async (peer, bytes) => await request(peer, Request.encode({ ...Request.decode(bytes), version: 0 }))
      const error = await failureOf(putBlocks(client, 1))
      expect(error).to.include({ name: 'SettingsMismatchError' })
      for (const text of [error.message, (await host.node.status()).problem]) expect(text).to.include(`version 1 at ${client.id}, but 2 here. Upgrade`)
    })
  })
})
