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

  it('keep few requests open at a host, if they are too large to share one', async () => {
    await simulate({ hosts: 2, coding: { data: 1, parity: 1 }, slots: 2000, slotSize: 2000 * SLOT }, async ({ client, putBlocks, expectWhole }) => {
      await putBlocks(client, 1)
      const { transport } = client.node.context.ports
      const [request, open, blocks] = [transport.request, { now: 0, most: 0 }, Array.from({ length: 300 }, (_, i) => blockOf(`larger ${i}`, 600))]
      transport.request = (peer, bytes) => {
        open.most = Math.max(open.most, ++open.now)
        return request(peer, bytes).finally(() => open.now--)
      }
      await Promise.all(blocks.map(async ({ key, bytes }) => await client.node.put(key, bytes)))
      expect(open.most).to.be.within(200, 2 * 130)
      await expectWhole(blocks)
    })
  })

  it('ask once whether a new store has been founded', async () => {
    await simulate({ hosts: 6, slots: 200, slotSize: 20 * SLOT }, async ({ client }) => {
      const sent = tap(client)
      await Promise.all(blocksOf(100).map(async ({ key, bytes }) => await client.node.put(key, bytes)))
      expect(sent.filter(({ locate }) => locate !== undefined)).to.have.length.within(1, 12)
    })
  })

  it('are not made to start again by a host that wants its first lane, which gets one within two minutes though they go on', async () => {
    await simulate({ hosts: 7, slots: 4000, slotSize: 2000 * SLOT }, async ({ client, hosts, lanesOf, wait }) => {
      const lanelessBySecond = []
      for (let second = 0; second < 120 && lanelessBySecond.at(-1) !== 0; second++) {
        await Promise.all([wait(1000), ...Array.from({ length: 20 }, (_, i) => blockOf(`${second} ${i}`)).map(async ({ key, bytes }) => await client.node.put(key, bytes))])
        lanelessBySecond.push(hosts.filter(host => lanesOf(host).length === 0).length)
      }
      expect(lanelessBySecond.indexOf(0)).to.be.within(50, 119)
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
