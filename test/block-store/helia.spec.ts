import { randomBytes } from 'node:crypto'
import { unixfs } from '@helia/unixfs'
import { shingleBlockstore } from '@shingle/blockstore'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'

const MiB = 2 ** 20

describe('Helia on the block store', () => {
  let testnet, hosts, alice, bob

  const join = async init => await testnet.add({ libp2p: { services: { blocks: shingleBlockstore({ allow: () => true, ...init }) } } })
  const startHelia = async () => await createHeliaLight({ blockstore: (await join()).services.blocks }).start()
  const cat = async (helia, cid) => Buffer.concat(await Array.fromAsync(unixfs(helia).cat(cid, { offline: true })))

  before(async () => {
    // The first nodes only route, so the hosts must be found through the overlay.
    testnet = await createTestnet({ nodes: 2 })
    hosts = []
    while (hosts.length < 7) hosts.push(await join({ capacity: 32 * MiB, slotSize: 2 * MiB }))
    alice = await startHelia()
    bob = await startHelia()
  })

  after(async () => {
    await Promise.all([alice?.stop(), bob?.stop()])
    await testnet.stop()
  })

  it('keeps one node\'s files from another\'s gc, and frees them on its own', async () => {
    const [hers, his] = [randomBytes(3 * MiB), randomBytes(3 * MiB)]
    const [herCid, hisCid] = [await unixfs(alice).addBytes(hers), await unixfs(bob).addBytes(his)]
    await bob.gc()
    expect(hers.equals(await cat(alice, herCid))).to.equal(true)
    expect(await alice.blockstore.has(hisCid)).to.equal(false)
  })

  it('keeps a file that both added, and a pinned one, through either\'s gc', async () => {
    const shared = randomBytes(2 * MiB + 1)
    const cid = await unixfs(alice).addBytes(shared)
    await unixfs(bob).addBytes(shared)
    await alice.gc()
    await Array.fromAsync(bob.pins.add(cid))
    await bob.gc()
    expect(shared.equals(await cat(bob, cid))).to.equal(true)

    await Array.fromAsync(bob.pins.rm(cid))
    await bob.gc()
    expect(await alice.blockstore.has(cid)).to.equal(false)
  })

  it('finds the hosts from a client of the overlay that is connected to none of them', async () => {
    const bytes = randomBytes(MiB)
    const cid = await unixfs(alice).addBytes(bytes)
    const hostIds = new Set(hosts.map(host => host.peerId.toString()))
    let isShy = true
    const { services } = await testnet.add({
      init: { clientMode: true },
      libp2p: { connectionGater: { denyDialPeer: peer => isShy && hostIds.has(peer.toString()) }, services: { blocks: shingleBlockstore({ allow: hosts.map(host => host.peerId) }) } }
    })
    isShy = false
    expect(bytes.equals(Buffer.concat(await Array.fromAsync(services.blocks.get(cid))))).to.equal(true)
  })

  it('reads and writes on after a host crashes', async () => {
    const before = randomBytes(5 * MiB)
    const cid = await unixfs(alice).addBytes(before)
    const loads = await Promise.all(hosts.map(async host => (await host.services.blocks.status()).host.lanes))
    await testnet.crash(hosts[loads.indexOf(Math.max(...loads))])
    expect(before.equals(await cat(bob, cid))).to.equal(true)
    const after = randomBytes(5 * MiB)
    const added = await unixfs(alice).addBytes(after)
    expect(after.equals(await cat(bob, added))).to.equal(true)
  })
})
