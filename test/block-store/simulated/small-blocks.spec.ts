import { expect } from 'chai'
import { Request } from '../../../packages/blockstore/src/wire/messages.ts'
import { SLOT, blockOf, simulate } from '../../support/simulated-store.ts'

const blocksOf = count => Array.from({ length: count }, (_, i) => blockOf(`small ${i}`))

/** The requests that a node sends from now on. */
function tap ({ node: { context: { ports: { transport } } } }, onRequest = _sent => {}) {
  const [sent, request] = [[], transport.request]
  transport.request = (peer, bytes) => {
    onRequest(sent.push(Request.decode(bytes)))
    return request(peer, bytes)
  }
  return sent
}

describe('small blocks that are put together', () => {
  it('share their requests', async () => {
    await simulate({ hosts: 6, slots: 200, slotSize: 20 * SLOT }, async ({ client, putBlocks, expectWhole }) => {
      await putBlocks(client, 1)
      const [sent, blocks] = [tap(client), blocksOf(100)]
      await Promise.all(blocks.map(async ({ key, bytes }) => await client.node.put(key, bytes)))
      expect(sent.length).to.be.below(100)
      await expectWhole(blocks)
    })
  })

  for (const seed of [1, 2, 3]) {
    it(`are all stored while their zones split and a host dies, seed ${seed}`, async () => {
      await simulate({ seed, slots: 16 }, async ({ cluster, client, putBlocks, holdersOf, expectReadable }) => {
        const [first] = await putBlocks(client, 1)
        const victim = holdersOf(first)[seed]
        const sent = tap(client, count => { if (count === 20 * seed) cluster.crash(victim) })
        const blocks = blocksOf(80)
        await Promise.all(blocks.map(async ({ key, bytes }) => await client.node.put(key, bytes)))
        expect(sent.filter(({ batch }) => batch !== undefined)).to.have.length.above(5)
        await expectReadable(blocks)
      })
    })
  }
})

describe("a node's own claim", () => {
  it("is told from another's and from none, without being made, and is not denied while too few hosts answer", async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks }) => {
      const [[ours], [theirs]] = [await putBlocks(client, 1), await putBlocks(hosts[0], 1)]
      const claims = async () => await Promise.all([ours, theirs, theirs, blockOf('none')].map(async ({ key }) => await client.node.isClaimed(key).catch(({ name }) => name)))
      expect(await claims()).to.deep.equal([true, false, false, false])
      for (const host of hosts.slice(0, 3)) cluster.crash(host)
      expect(await claims()).to.deep.equal([true, false, false, false])
      cluster.crash(hosts[3])
      expect(await claims()).to.deep.equal([true, ...Array(3).fill('TooFewHostsError')])
    })
  })
})
