import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { storage } from '../../../apps/lab/src/scenarios/storage.ts'
import { SLOT, SLOT_BLOCKS, blockOf, failureOf, simulate } from '../../support/simulated-store.ts'

const ONE_COPY = { data: 1, parity: 0 }

async function fill (member) {
  const blocks = []
  for (;;) {
    const block = blockOf(`filler ${blocks.length}`)
    const error = await member.node.put(block.key, block.bytes).catch(error => error)
    if (error !== undefined) return { blocks, error, refused: block }
    blocks.push(block)
  }
}

describe('block store placement, simulated', () => {
  it('splits a zone only when it is full, and moves nothing to do so', async () => {
    await simulate({ hosts: 6 }, async ({ client, hosts, putBlocks, expectWhole }) => {
      const blocks = await putBlocks(client, SLOT_BLOCKS)
      expect((await client.node.status()).zones).to.equal(1)
      blocks.push(...await putBlocks(client, 1))
      expect((await client.node.status()).zones).to.equal(2)
      expect(hosts.map(host => host.node.host.status().fragments.copied)).to.deep.equal([0, 0, 0, 0, 0, 0])
      await expectWhole(blocks)
    })
  })

  it('gives a new host a lane, by an eager split if no host has two', async () => {
    await simulate({ hosts: 6 }, async ({ client, addHost, putBlocks, wait, lanesOf, expectWhole }) => {
      const blocks = await putBlocks(client, 5)
      const [first, second] = [await addHost(), await wait(seconds(30)).then(addHost)]
      await wait(seconds(30))
      expect([lanesOf(first).length, lanesOf(second).length]).to.deep.equal([1, 1])
      expect((await client.node.status()).zones).to.equal(2)
      await expectWhole(blocks)
    })
  })

  it('splits the biggest zones for a crowd of new hosts, not one zone over and over', async () => {
    await simulate({ hosts: 32, coding: ONE_COPY }, async ({ client, hosts, putBlocks, wait, lanesOf }) => {
      await putBlocks(client, 1)
      await wait(minutes(3))
      expect(hosts.map(host => lanesOf(host).length)).to.deep.equal(Array(32).fill(1))
      for (const host of hosts) expect(lanesOf(host)[0].prefix.length).to.be.within(3, 7)
    })
  })

  it('says that it is full, keeps nothing of the refused block, and takes it once a host is added', async () => {
    await simulate({ hosts: 7, slots: 3 }, async ({ client, addHost, holdersOf, wait, expectWhole }) => {
      const { blocks, error, refused } = await fill(client)
      expect(error).to.include({ name: 'StoreFullError' })
      expect(error.message).to.match(/Add a host/)
      expect(holdersOf(refused)).to.deep.equal([])
      for (let added = 0; added < 3; added++) await addHost()
      await client.node.put(refused.key, refused.bytes)
      await wait(minutes(3))
      await expectWhole([...blocks, refused])
    })
  })

  it('makes room when blocks are deleted from a full store', async () => {
    await simulate({ hosts: 6, slots: 2 }, async ({ client }) => {
      const { blocks, refused } = await fill(client)
      for (const { key } of blocks.slice(0, 4)) await client.node.delete(key)
      await client.node.put(refused.key, refused.bytes)
      expect(await client.node.has(refused.key)).to.equal(true)
    })
  })

  for (const sizes of [[4, 4, 4, 4, 4, 4], [12, 12, 12, 12, 12, 3], [3, 3, 3, 4, 5, 6, 9, 12, 12, 20], Array(14).fill(5)]) {
    it(`fits what it guarantees on hosts of ${sizes.join(', ')} slots`, async () => {
      await simulate({ hosts: 0 }, async ({ client, addHost }) => {
        for (const size of sizes) await addHost(size)
        const { guaranteedFree, hosts } = await client.node.status()
        expect(hosts).to.equal(sizes.length)
        const { blocks, error } = await fill(client)
        expect(error.name).to.equal('StoreFullError')
        const fitted = blocks.length * 4 * SLOT / SLOT_BLOCKS
        expect(guaranteedFree).to.be.within(fitted / 4, fitted)
        expect((await client.node.status()).guaranteedFree).to.equal(0)
      })
    })
  }

  it('stops moving lanes at the threshold', async () => {
    const run = async threshold => await simulate({ hosts: 12, slots: 4, coding: ONE_COPY, threshold }, async ({ client }) => {
      const { error } = await fill(client)
      return { message: error.message, utilization: (await client.node.status()).utilization }
    })
    const [limited, unlimited] = [await run(0.5), await run(1)]
    expect(limited.message).to.include('threshold of 50%')
    expect(limited.utilization).to.be.at.least(0.5).and.below(unlimited.utilization)
  })

  it('drains a host, which can then be switched off at no risk', async () => {
    await simulate({ hosts: 7 }, async ({ cluster, client, hosts, putBlocks, lanesOf, expectWhole }) => {
      const blocks = await putBlocks(client, 50)
      const host = hosts.find(host => lanesOf(host).length > 1)
      const left = []
      await host.node.drain(undefined, lanes => left.push(lanes))
      expect(left[0]).to.be.above(1)
      expect(left.at(-1)).to.equal(0)
      blocks.push(...await putBlocks(client, 20))
      await expectWhole(blocks)
      cluster.crash(host)
      await expectWhole(blocks)
      expect(await client.node.status()).to.include({ hosts: 6, lanesAtRisk: 0 })
    })
  })

  it('moves a lane off a host whose offer has been withdrawn, when a write needs it', async () => {
    await simulate({ hosts: 7 }, async ({ cluster, client, putBlocks, holdersOf, lanesOf, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 40)
      const [host] = holdersOf(blocks[0])
      cluster.crash(host)
      host.options.capacity = 0
      await cluster.start(host)
      await expectWhole(blocks)
      blocks.push(...await putBlocks(client, 40))
      expect(lanesOf(host)).to.deep.equal([])
      await wait(minutes(3))
      await expectWhole(blocks)
    })
  })

  it('finds any zone among more hosts than a node keeps track of', async () => {
    await simulate({ hosts: 150, slots: 2, coding: ONE_COPY }, async ({ cluster, client, hosts, putBlocks, wait, expectReadable }) => {
      const blocks = await putBlocks(client, 1500)
      // A restart leaves each host knowing only its own zones.
      for (const member of cluster.up()) cluster.crash(member)
      for (const host of hosts) await cluster.start(host)
      await wait(seconds(1))
      await expectReadable(blocks)
    })
  })

  it('will not drain one of exactly six hosts, and keeps it in service', async () => {
    await simulate({ hosts: 6 }, async ({ client, hosts, putBlocks, expectWhole }) => {
      const blocks = await putBlocks(client, 3)
      expect((await failureOf(hosts[0].node.drain())).message).to.match(/No other host can take a lane/)
      expect(hosts[0].node.host.status().draining).to.equal(false)
      await expectWhole([...blocks, ...await putBlocks(client, 20)])
    })
  })

  describe('the storage scenario', () => {
    const run = async flags => await storage.run({ nodes: 60, seed: 1, slots: 4, coding: ONE_COPY, oversubscription: true, failures: 0, fragments: 120, ...flags }, () => {})

    it('fills hosts far better with oversubscription than without', async () => {
      const [over, plain] = [await run({}), await run({ oversubscription: false })]
      expect(over.lowestUtilization).to.be.at.least(0.85)
      expect(over.transferRate).to.be.within(1.5, 2)
      expect(plain.lowestUtilization).to.be.within(0.5, 0.8)
      expect([over.blocksLost, plain.blocksLost]).to.deep.equal([0, 0])
    })

    it('loses no block while hosts of mixed sizes fail, and replays from its seed', async () => {
      const flags = { nodes: 52, slots: 5, fragments: 80, coding: { data: 4, parity: 2 }, mixed: true, failures: 0.1 }
      const report = await run(flags)
      expect(report.hostsFailed).to.be.at.least(4)
      expect(report.lowestUtilization).to.be.at.least(0.8)
      expect(report.blocksLost).to.equal(0)
      expect(await run(flags)).to.deep.equal(report)
    })
  })
})
