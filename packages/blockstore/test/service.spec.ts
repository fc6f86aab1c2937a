import { randomBytes } from 'node:crypto'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect } from 'chai'
import { FsDatastore } from 'datastore-fs'
import { LevelDatastore } from 'datastore-level'
import { CID } from 'multiformats/cid'
import { from } from 'multiformats/hashes/hasher'
import * as blockstore from '../src/index.ts'
import { MiB, Mesh, cidOf } from './mesh.ts'

const failureOf = async promise => await promise.then(() => expect.fail('it should have been rejected'), error => error)
const read = async (node, cid) => Buffer.concat(await Array.fromAsync(node.services.blocks.get(cid)))
const host = { capacity: 64 * MiB, slotSize: 16 * MiB, coding: { data: 2, parity: 1 } }

describe('the block store service', () => {
  const mesh = new Mesh()

  afterEach(async () => await mesh.stop())

  it('exports little', () => {
    expect(Object.keys(blockstore).sort()).to.deep.equal([
      'BlockTooLargeError', 'InvalidBlockError', 'NotAllowedError', 'StoreFullError', 'TooFewHostsError', 'shingleBlockstore'
    ])
  })

  it('carries the largest block in one fragment, and refuses one byte more', async () => {
    for (let hosts = 0; hosts < 2; hosts++) await mesh.add({ ...host, coding: { data: 1, parity: 1 } })
    const client = await mesh.add()
    const largest = randomBytes(4 * MiB)
    const cid = await client.services.blocks.put(await cidOf(largest), [largest.subarray(0, 5), largest.subarray(5)])
    expect(largest.equals(await read(client, cid))).to.equal(true)
    const tooLarge = randomBytes(4 * MiB + 1)
    expect(await failureOf(client.services.blocks.put(await cidOf(tooLarge), tooLarge))).to.include({ name: 'BlockTooLargeError' })
  })

  it('finds a block under any CID of its multihash, and takes other hash functions', async () => {
    const reversed = from({ name: 'reversed', code: 0x300001, encode: bytes => bytes.toReversed() })
    const plain = await mesh.add({ ...host, coding: { data: 1, parity: 0 } })
    const custom = await mesh.add({ hashers: [reversed] })
    const bytes = Uint8Array.of(1, 2, 3)
    const cid = await plain.services.blocks.put(await cidOf(bytes), bytes)
    expect([...await read(custom, CID.createV0(cid.multihash))]).to.deep.equal([1, 2, 3])

    const odd = await custom.services.blocks.put(CID.createV1(0x55, await reversed.digest(bytes)), bytes)
    expect([...await read(custom, odd)]).to.deep.equal([1, 2, 3])
    expect((await failureOf(read(plain, odd))).message).to.include('hashers')
  })

  it('reads its blocks back from LevelDB and files after every host has been stopped', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'shingle-blocks-'))
    const keys = await Promise.all([0, 1, 2].map(async () => await generateKeyPair('Ed25519')))
    const withHosts = async work => {
      const datastores = keys.map((_, index) => new LevelDatastore(join(folder, `records-${index}`)))
      for (const [index, datastore] of datastores.entries()) {
        const fragments = new FsDatastore(join(folder, `fragments-${index}`))
        await Promise.all([datastore.open(), fragments.open()])
        await mesh.add({ ...host, slotSize: MiB / 4, fragments }, { privateKey: keys[index], datastore })
      }
      await work(mesh.nodes[0]).finally(async () => {
        await mesh.stop()
        for (const datastore of datastores) await datastore.close()
      })
    }
    const blocks = Array.from({ length: 20 }, () => randomBytes(100_000))
    try {
      await withHosts(async node => {
        while ((await node.services.blocks.status()).hosts < 3) await new Promise(resolve => setTimeout(resolve, 10))
        for (const block of blocks) await node.services.blocks.put(await cidOf(block), block)
      })
      await withHosts(async node => {
        for (const block of blocks) expect(block.equals(await read(node, await cidOf(block)))).to.equal(true)
        expect((await node.services.blocks.status()).zones).to.be.above(3)
      })
    } finally {
      await rm(folder, { recursive: true })
    }
  })

  it('refuses the reads of a peer that is not listed, and its writes whatever their size', async () => {
    const owner = await mesh.add({ ...host, coding: { data: 1, parity: 0 }, allow: [] })
    const stranger = await mesh.add({ allow: [owner.peerId] })
    const bytes = randomBytes(MiB)
    const cid = await owner.services.blocks.put(await cidOf(bytes), bytes)
    expect(await failureOf(read(stranger, cid))).to.include({ name: 'NotAllowedError' })
    for (const own of [randomBytes(10), randomBytes(MiB)]) {
      const error = await failureOf(stranger.services.blocks.put(await cidOf(own), own))
      expect(error.name).to.equal('NotAllowedError')
      expect(error.message).to.include(stranger.peerId.toString())
    }
  })

  it('drops a stream of rubbish, and goes on serving', async () => {
    const server = await mesh.add({ ...host, coding: { data: 1, parity: 0 } })
    const client = await mesh.add()
    for (const rubbish of [Uint8Array.of(3, 0xff, 0xff, 0xff), Uint8Array.of(0xff, 0xff, 0xff, 0x7f)]) {
      const stream = await client.dialProtocol(server.peerId, '/shingle/blockstore/1.0.0')
      const closed = new Promise(resolve => stream.addEventListener('close', resolve))
      stream.send(rubbish)
      await closed
    }
    const bytes = randomBytes(100)
    expect(bytes.equals(await read(client, await client.services.blocks.put(await cidOf(bytes), bytes)))).to.equal(true)
  })

  it('says that it is not running, and runs again after a restart', async () => {
    const node = await mesh.add({ ...host, coding: { data: 1, parity: 0 } })
    const bytes = randomBytes(100)
    const cid = await node.services.blocks.put(await cidOf(bytes), bytes)
    await node.stop()
    expect(await failureOf(read(node, cid))).to.include({ name: 'NotStartedError' })
    await node.start()
    expect(bytes.equals(await read(node, cid))).to.equal(true)
  })

  for (const [init, cause] of [
    [{ allow: undefined }, 'needs an allow option'],
    [{ allow: ['12D3nonsense'] }, 'not a peer id'],
    [{ capacity: MiB }, 'less than one slot'],
    [{ capacity: '2 GiB' }, 'whole number of bytes'],
    [{ coding: { data: 0, parity: 2 } }, 'at least 1 data fragment'],
    [{ coding: '4+2' }, 'coding must be'],
    [{ slotSize: 100 }, 'slot size'],
    [{ threshold: 80 }, 'threshold']
  ]) {
    it(`names what is wrong with ${JSON.stringify(init)}`, async () => {
      const error = await failureOf(mesh.add(init))
      expect(error.name).to.equal('InvalidParametersError')
      expect(error.message).to.include(cause)
    })
  }
})
