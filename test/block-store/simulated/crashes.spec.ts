import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { entryOn } from '../../../apps/lab/src/store/inspect.ts'
import { pointOf } from '../../../packages/blockstore/src/coding/key.ts'
import { SLOT, SLOT_BLOCKS, blockOf, simulate } from '../../support/simulated-store.ts'

/** Try more with TEST_SEEDS=200. */
const SEEDS = Number(process.env.TEST_SEEDS ?? 4)

async function write (member, name, acknowledged) {
  const block = blockOf(name)
  await member.node.put(block.key, block.bytes)
  acknowledged.push(block)
}

/** Each sets a store up, and returns the work during which a crash is injected. */
const operations = {
  'the first write': async ({ client }, acknowledged) => async () => await write(client, 'first', acknowledged),

  'a write that splits its zone': async ({ client, putBlocks }, acknowledged) => {
    acknowledged.push(...await putBlocks(client, SLOT_BLOCKS))
    return async () => await write(client, 'one too many', acknowledged)
  },

  'a transfer, with writes going on': async ({ client, putBlocks, addHost, holdersOf }, acknowledged) => {
    acknowledged.push(...await putBlocks(client, 3))
    const [source] = holdersOf(acknowledged[0])
    return async () => {
      await addHost()
      await Promise.allSettled([source.node.drain(), write(client, 'a', acknowledged).then(async () => await write(client, 'b', acknowledged))])
    }
  },

  'a rebuild': async ({ cluster, client, putBlocks, addHost, holdersOf }, acknowledged) => {
    acknowledged.push(...await putBlocks(client, 3))
    cluster.crash(holdersOf(acknowledged[0])[0])
    return async () => {
      await addHost()
      await write(client, 'needs the lost lane', acknowledged)
    }
  }
}

/** Crashes whichever node takes step number `at`. Returns whether the work got that far. */
async function crashAt (at, name, coding, fate) {
  const why = `after a crash at step ${at}`
  return await simulate({ hosts: coding.data + coding.parity, coding, repairAfterMs: minutes(1) }, async tools => {
    const { cluster, hosts, wait, addHost, expectReadable, expectWhole, putBlocks } = tools
    const acknowledged = []
    const work = await operations[name](tools, acknowledged)
    const crashed = Promise.withResolvers()
    let steps = 0
    let victim
    cluster.onStep = member => {
      if (member.process === undefined || steps++ !== at) return
      victim = member
      cluster.crash(member)
      crashed.resolve()
    }
    const done = work().catch(() => {})
    await Promise.race([done, crashed.promise])
    cluster.onStep = undefined
    if (victim === undefined) return false

    await wait(seconds(1))
    if (fate === 'restarts') await cluster.start(victim)
    else if (hosts.includes(victim)) await addHost()
    await expectReadable([...acknowledged], why)
    await done
    acknowledged.push(...await putBlocks(await cluster.add(), 2))
    await wait(minutes(2))
    await expectWhole(acknowledged, why)
    return true
  })
}

describe('block store crashes, simulated', function () {
  this.timeout(600_000)

  const cases = [
    ...Object.keys(operations).flatMap(name => ['restarts', 'is gone for good'].map(fate => [name, { data: 3, parity: 2 }, fate])),
    ['a transfer, with writes going on', { data: 1, parity: 0 }, 'restarts'],
    ['a write that splits its zone', { data: 1, parity: 0 }, 'restarts'],
    ['a transfer, with writes going on', { data: 1, parity: 1 }, 'is gone for good'],
    ['a rebuild', { data: 1, parity: 1 }, 'restarts']
  ]
  for (const [name, coding, fate] of cases) {
    it(`loses nothing at any step of ${name}, with coding ${coding.data}+${coding.parity}, when the node ${fate}`, async () => {
      let at = 0
      while (await crashAt(at, name, coding, fate)) at++
      expect(at).to.be.above(8)
    })
  }

  it('has every acknowledged block at a lane\'s new host by the time that it takes over, even if the old one restarts on the way', async () => {
    for (let at = 0; at < 120; at += 4) {
      await simulate({ hosts: 1, coding: { data: 1, parity: 0 }, slotSize: 100 * SLOT, slots: 100, seed: at }, async tools => {
        const { cluster, client, hosts: [source], addHost, putBlocks, lanesOf } = tools
        const acknowledged = await putBlocks(client, 1)
        const target = await addHost()
        const missed = new Set()
        let steps = 0
        cluster.onStep = member => {
          for (const lane of lanesOf(target)) {
            for (const { key } of acknowledged) if (entryOn(target, lane.index, key) === undefined && pointOf(key).startsWith(lane.prefix)) missed.add(key)
          }
          if (member !== source || steps++ !== at) return
          cluster.crash(source)
          cluster.start(source).then(async () => await source.node.drain()).catch(() => {})
        }
        source.node.drain().catch(() => {})
        await Promise.all([0, 1, 2].map(async writer => {
          for (let serial = 0; serial < 200 && source.node.host.table.all().length > 0; serial++) await write(client, `${writer} ${serial}`, acknowledged).catch(() => {})
        }))
        await tools.wait(minutes(2))
        expect(lanesOf(target)).to.not.have.length(0)
        expect([...missed], `after a restart at step ${at}`).to.deep.equal([])
      })
    }
  })

  for (const coding of [{ data: 4, parity: 2 }, { data: 1, parity: 2 }]) {
    it(`keeps what was put and forgets what was deleted while hosts crash at random, with coding ${coding.data}+${coding.parity}`, async () => {
      for (let seed = 1; seed <= SEEDS; seed++) {
        await simulate({ hosts: 9, slots: 6, coding, seed }, async ({ cluster, hosts, upHosts, wait, addHost, expectWhole }) => {
          const { random } = cluster
          const kept = []
          const deleted = []
          let crashes = 0
          cluster.onStep = member => {
            if (!upHosts().includes(member) || hosts.length - upHosts().length >= coding.parity || random.below(300) > 0) return
            crashes++
            cluster.crash(member)
            wait(random.below(seconds(5))).then(async () => await cluster.start(member)).catch(() => {})
          }
          await Promise.all([0, 1, 2].map(async writer => {
            const { node } = await cluster.add()
            for (let serial = 0; serial < 45; serial++) {
              const block = blockOf(`${writer} ${serial}`)
              await wait(random.below(500))
              if (await node.put(block.key, block.bytes).catch(() => false) === false) continue
              if (serial % 3 > 0) kept.push(block)
              else await node.delete(block.key).then(() => deleted.push(block), () => {})
              if (writer === 0 && serial % 20 === 10) await addHost().catch(() => {})
            }
          }))
          cluster.onStep = undefined
          await wait(seconds(10))
          for (const host of hosts) if (host.process === undefined) await cluster.start(host)
          await wait(minutes(12))

          expect(crashes).to.be.above(0)
          expect(kept.length, 'of 90, those whose put was acknowledged').to.be.above(45)
          await expectWhole(kept, `seed ${seed}`)
          for (const { key } of deleted) expect(await hosts[0].node.has(key), `seed ${seed}`).to.equal(false)
        })
      }
    })
  }
})
