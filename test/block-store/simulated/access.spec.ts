import { minutes } from '@shingle/sim'
import { expect } from 'chai'
import { sha256 } from 'multiformats/hashes/sha2'
import { SLOT, blockOf, failureOf, simulate } from '../../support/simulated-store.ts'

async function keysOf (member) {
  const keys = []
  for await (const key of member.node.keys()) keys.push(key)
  return keys
}

describe('block store claims and admission, simulated', () => {
  it('keeps a block until the last peer that put it deletes it', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks, holdersOf }) => {
      const [block] = await putBlocks(client, 1)
      const other = await cluster.add()
      await hosts[0].node.delete(block.key)
      await other.node.put(block.key, block.bytes)
      await client.node.delete(block.key)
      expect(await client.node.get(block.key)).to.deep.equal(block.bytes)
      await other.node.delete(block.key)
      expect(holdersOf(block)).to.deep.equal([])
    })
  })

  it('lists only the caller\'s blocks, across zones and pages, with a host down', async () => {
    await simulate({ hosts: 6, slotSize: 20 * SLOT, slots: 60 }, async ({ cluster, client, hosts, putBlocks }) => {
      const theirs = await putBlocks(hosts[0], 5)
      const [deleted, ...ours] = await putBlocks(client, 600)
      cluster.crash(hosts[5])
      await client.node.delete(deleted.key)
      expect((await keysOf(client)).sort()).to.deep.equal(ours.map(block => block.key).sort())
      expect(await keysOf(hosts[0])).to.have.members(theirs.map(block => block.key))
    })
  })

  it('never answers true to `has` for a block that a racing delete then takes away', async () => {
    const answers = new Set()
    for (let seed = 0; seed < 40; seed++) {
      await simulate({ hosts: 6, seed }, async ({ client, hosts, putBlocks, wait, expectWhole }) => {
        const [block] = await putBlocks(client, 1)
        const [found] = await Promise.all([hosts[0].node.has(block.key), wait(seed % 14).then(async () => await client.node.delete(block.key))])
        answers.add(found)
        await wait(minutes(21))
        if (found) await expectWhole([block])
      })
    }
    expect(answers.size).to.equal(2)
  })

  it('keeps an earlier copy when putting it again fails', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts, putBlocks, expectReadable }) => {
      const [block] = await putBlocks(client, 1)
      cluster.crash(hosts[0])
      await failureOf(client.node.put(block.key, block.bytes))
      await expectReadable([block])
    })
  })

  it('lets a peer that is not allowed neither read, write, delete nor host', async () => {
    const outsiders = new Set()
    await simulate({ hosts: 6, allows: peer => !outsiders.has(peer) }, async ({ cluster, client, putBlocks, wait, lanesOf, holdersOf }) => {
      const [block] = await putBlocks(client, 20)
      outsiders.add(`peer-${cluster.members.size}`)
      const outsider = await cluster.add({ capacity: 100 * SLOT })
      expect(await failureOf(outsider.node.has(block.key))).to.include({ name: 'NotAllowedError' })
      expect(await failureOf(outsider.node.get(block.key))).to.include({ name: 'NotAllowedError' })
      expect(await failureOf(Array.fromAsync(outsider.node.files.list()))).to.include({ name: 'NotAllowedError' })
      expect(await failureOf(putBlocks(outsider, 1))).to.include({ name: 'NotAllowedError' })
      expect(await failureOf(outsider.node.delete(block.key))).to.include({ name: 'NotAllowedError' })
      cluster.crash(holdersOf(block)[0])
      await wait(minutes(10))
      expect(lanesOf(outsider)).to.deep.equal([])
      expect((await client.node.status()).hosts).to.equal(5)
    })
  })

  it('moves the lanes of a host that is taken off the allow list', async () => {
    let revoked
    await simulate({ hosts: 7, allows: peer => peer !== revoked?.id }, async ({ cluster, client, putBlocks, holdersOf, wait, expectWhole }) => {
      const blocks = await putBlocks(client, 20)
      revoked = holdersOf(blocks[0])[0]
      await wait(minutes(10))
      expect((await revoked.node.status()).hosts).to.be.above(0)
      cluster.crash(revoked)
      await expectWhole(blocks)
    })
  })

  for (const [hosts, advice] of [[0, 'none was found'], [1, 'coding 1+0'], [2, 'coding 1+1'], [3, 'coding 2+1'], [5, 'Add 1 more, or found the store with coding 3+2']]) {
    it(`says what would work with ${hosts} hosts`, async () => {
      await simulate({ hosts }, async ({ client, putBlocks }) => {
        const error = await failureOf(putBlocks(client, 1))
        expect(error.name).to.equal('TooFewHostsError')
        expect(error.message).to.include('4+2 needs 6 hosts').and.to.include(advice)
        expect((await client.node.status()).problem).to.equal(error.message)
      })
    })
  }

  it('is founded once when every host writes its first block at the same time', async () => {
    for (let seed = 1; seed <= 10; seed++) {
      await simulate({ hosts: 0, seed }, async ({ addHost, hosts, putBlocks, wait, expectWhole }) => {
        await Promise.all(Array.from({ length: 14 }, async () => await addHost()))
        const blocks = (await Promise.all(hosts.map(async host => await putBlocks(host, 1)))).flat()
        await wait(minutes(12))
        await expectWhole(blocks)
      })
    }
  })

  it('takes the coding from the hosts, and names it to a node that insists on another', async () => {
    await simulate({ hosts: 3, coding: { data: 2, parity: 1 } }, async ({ cluster, client, hosts, putBlocks }) => {
      const [block] = await putBlocks(await cluster.add({ coding: undefined, slotSize: undefined }), 1)
      expect(await client.node.status()).to.deep.include({ founded: true, coding: { data: 2, parity: 1 }, slotSize: SLOT })
      const easy = await cluster.add({ coding: undefined, slotSize: undefined })
      expect(await easy.node.get(block.key)).to.deep.equal(block.bytes)
      const stubborn = await cluster.add({ coding: { data: 1, parity: 1 } })
      const error = await failureOf(putBlocks(stubborn, 1))
      expect(error.name).to.equal('SettingsMismatchError')
      expect(error.message).to.match(/coding is 2\+1 at peer-\d, but 1\+1 here/)

      cluster.crash(hosts[0])
      hosts[0].options.slotSize = 2 * SLOT
      expect((await failureOf(cluster.start(hosts[0]))).message).to.include(`slot size is ${SLOT} on disk`)
    })
  })

  it('refuses a block that is too large, or is not what its key says', async () => {
    await simulate({ hosts: 6 }, async ({ client }) => {
      const { maxBlockSize } = await client.node.status()
      const put = async bytes => await client.node.put(Buffer.from(sha256.digest(bytes).bytes).toString('hex'), bytes)
      await put(new Uint8Array(0))
      await put(new Uint8Array(maxBlockSize))
      const error = await failureOf(put(new Uint8Array(maxBlockSize + 1)))
      expect(error.name).to.equal('BlockTooLargeError')
      expect(error.message).to.include(String(maxBlockSize))
      expect(await failureOf(client.node.put(blockOf('a').key, blockOf('b').bytes))).to.include({ name: 'InvalidBlockError' })
    })
  })

  it('will not start on a later format, and removes nothing', async () => {
    await simulate({ hosts: 6 }, async ({ cluster, client, hosts: [later], putBlocks, fragmentsOn }) => {
      await putBlocks(client, 2)
      cluster.crash(later)
      await later.records.write([{ key: '/format', value: Uint8Array.of(3) }])
      expect((await failureOf(cluster.start(later))).message).to.include('has format 3')
      expect(await fragmentsOn(later)).to.have.length(2)
    })
  })
})

describe('a block store request that is two requests', () => {
  it('is refused, so that a stranger cannot pass another off as a ping', async () => {
    const outsiders = new Set()
    await simulate({ hosts: 6, allows: peer => !outsiders.has(peer) }, async ({ cluster, client, putBlocks, hosts, lanesOf }) => {
      await putBlocks(client, 1)
      outsiders.add(`peer-${cluster.members.size}`)
      const outsider = await cluster.add()
      const [{ zone, index }] = lanesOf(hosts[0])
      const ping = { zone, lane: index, ping: { zones: [], tips: 0 } }

      expect((await outsider.node.peers.ask(hosts[0].id, ping)).refusal).to.equal(undefined)
      expect((await outsider.node.peers.ask(hosts[0].id, { ...ping, list: {} })).refusal?.code).to.equal('invalid')
    })
  })
})
