import { blockCost, keyOf } from '@shingle/blockstore/core'
import { hours } from '@shingle/sim'
import { expect } from 'chai'
import { sha256 } from 'multiformats/hashes/sha2'
import { Cluster } from '../../apps/lab/src/store/cluster.ts'
import { entryOn, lanesFor } from '../../apps/lab/src/store/inspect.ts'

/** A slot holds this many of the tests' blocks. */
export const SLOT_BLOCKS = 16
export const SLOT = SLOT_BLOCKS * blockCost(1, { data: 1, parity: 0 })

export function blockOf (name, repeats = 5) {
  const bytes = new TextEncoder().encode(`block ${name} `.repeat(repeats))
  return { key: keyOf(sha256.digest(bytes)), bytes }
}

export const failureOf = async promise => await promise.then(() => expect.fail('it should have been rejected'), error => error)

export const listOf = async member => await Array.fromAsync(member.node.files.list())

export async function restart (cluster, member, whileOff = () => {}) {
  cluster.crash(member)
  whileOff()
  await cluster.start(member)
}

/** Returns how long it took. */
export async function untilSafe ({ cluster, client, wait }) {
  const began = cluster.clock.elapsed()
  while ((await client.node.status()).state !== 'safe') {
    expect(cluster.clock.elapsed() - began, 'the wait for "safe"').to.be.below(hours(1))
    await wait(100)
  }
  return cluster.clock.elapsed() - began
}

/** Runs a story in virtual time, on hosts of `slots` slot sizes each and one client. */
export async function simulate ({ hosts: count = 8, slots = 8, coding = { data: 4, parity: 2 }, seed = 1, ...options }, story) {
  const cluster = new Cluster({ seed, jitterMs: 3, options: { coding, slotSize: SLOT, ...options } })
  const wait = async durationMs => await new Promise(resolve => cluster.clock.after(durationMs, resolve))
  const hosts = []
  const addHost = async (size = slots, side = 0) => {
    const started = cluster.add({ capacity: size * SLOT }, side)
    // Before it has started, as it may crash on the way.
    hosts.push([...cluster.members.values()].at(-1))
    return await started
  }
  const upHosts = () => hosts.filter(host => host.process !== undefined)
  const lanesOf = host => host.node.host.table.live()
  let serial = 0

  const tools = {
    cluster,
    hosts,
    wait,
    addHost,
    upHosts,
    lanesOf,
    async putBlocks (member, amount) {
      const blocks = Array.from({ length: amount }, () => blockOf(serial++))
      for (const { key, bytes } of blocks) await member.node.put(key, bytes)
      return blocks
    },
    /** The running hosts with a fragment of the block, by lane. */
    holdersOf: ({ key }) => upHosts()
      .flatMap(host => lanesFor(host, key).filter(lane => lane.isLive && entryOn(host, lane.index, key)?.held).map(lane => ({ host, index: lane.index })))
      .sort((a, b) => a.index - b.index).map(({ host }) => host),
    async fragmentsOn (host) {
      const found = []
      for await (const pair of host.fragments.scan('/')) found.push(pair)
      return found
    },
    /** Reads through a new node, which has no descriptors to go on. */
    async expectReadable (blocks, why = '') {
      const reader = await cluster.add()
      for (const { key, bytes } of blocks) {
        expect(await reader.node.get(key).then(found => Buffer.compare(found, bytes) === 0, String), why).to.equal(true)
      }
      cluster.crash(reader)
    },
    /** Every block is in all of its lanes, and no host keeps a lane or a fragment that it should not. */
    async expectWhole (blocks, why = '') {
      for (const block of blocks) expect(new Set(tools.holdersOf(block)).size, why).to.equal(coding.data + coding.parity)
      for (const host of upHosts()) {
        await host.node.host.index.allReady()
        const lanes = host.node.host.table.all()
        expect(lanes.filter(lane => !lane.isLive || lane.isChanging).length, `unsettled lanes ${why}`).to.equal(0)
        const held = lanes.reduce((sum, { tally }) => sum + tally.held, 0)
        expect((await tools.fragmentsOn(host)).length, `fragments on disk ${why}`).to.equal(held)
      }
      await tools.expectReadable(blocks, why)
    }
  }

  const result = await cluster.clock.settle((async () => {
    while (hosts.length < count) await addHost()
    return await story({ ...tools, client: await cluster.add() })
  })(), hours(24 * 100))
  expect(cluster.faults).to.deep.equal([])
  return result
}
