import { decodeFrame, encodeFrame, fromText } from '@shingle/overlay'
import { Kind, Operation, Poll } from '@shingle/overlay/internals'
import { expect } from 'chai'
import fc from 'fast-check'
import { seconds } from '@shingle/sim'
import { keyNamed, network, violations } from '../support.ts'

/** Every leaf of a message, as the object that holds it and its name. */
function leavesOf (value) {
  return Object.entries(value).flatMap(([name, inner]) =>
    typeof inner === 'object' && inner !== null && !(inner instanceof Uint8Array) ? [[value, name], ...leavesOf(inner)] : [[value, name]])
}

function mutated (value, choice) {
  if (typeof value === 'number') return [0, 1, 255, 2 ** 31, 2 ** 32 - 1, 2 ** 52, 2 ** 53 - 1, value % 2 ** 52 + 1][choice % 8]
  if (typeof value === 'boolean') return !value
  if (typeof value === 'string') return ['', 'x', '__proto__', '\u001b[2J', value + value][choice % 5]
  if (value instanceof Uint8Array) return [new Uint8Array(0), value.subarray(1), value.map(byte => byte ^ 1), new Uint8Array(200_000)][choice % 4]
  return Array.isArray(value) ? [[], [...value].reverse(), [...value, ...value]][choice % 3] : undefined
}

describe('hostile messages', () => {
  let simulation, victim, sender
  const samples = []

  before(async () => {
    simulation = await network(0, { options: { validators: { note: () => {} }, limits: { requestsPerSecond: 1e9 } } })
    const kinds = new Map()
    simulation.network.onSend = (_from, _to, frame) => {
      const { query, ...body } = frame.body ?? {}
      const kind = query === undefined ? Object.keys(body).join() : `${query.operation} ${query.poll} ${query.write?.records[0]?.kind}`
      kinds.set(kind, (kinds.get(kind) ?? 0) + 1)
      if (kinds.get(kind) % 7 === 1 && kinds.get(kind) < 30) samples.push(encodeFrame(frame))
    }
    await simulation.grow(22)
    await simulation.run(seconds(20))
    ;[victim, sender] = simulation.nodes
    for (const node of simulation.nodes.slice(2, 8)) {
      await simulation.settle(Promise.all([node.provide(keyNamed(1)), node.provide(keyNamed(2)), node.put(fromText('/note/a'), fromText('a'))]))
      await simulation.settle(Promise.all([node.findProviders(keyNamed(3)), node.get(fromText('/note/a'))]))
    }
    await simulation.settle(simulation.nodes[2].overlay.parts.bridges.build(simulation.nodes[2].overlay.parts.ring.at(1).contact))
    await simulation.settle(simulation.leave(simulation.nodes[20]))
    simulation.crash(simulation.nodes[19])
    await simulation.run(seconds(60))
    samples.push(encodeFrame({ request: 1, size: 20, body: { move: { into: { start: 1, length: 2 ** 50 } } } }))
    simulation.network.onSend = undefined
    expect(kinds.size).to.be.above(20)
  })

  async function deliver (bytes, asReply) {
    let frame
    try {
      frame = decodeFrame(bytes)
    } catch (error) {
      // That costs the stream, which is the transport's affair.
      return expect(error).to.be.instanceOf(Error)
    }
    const { links, reception } = victim.overlay.parts
    if (links.peers.get(sender.id)?.open !== true) await simulation.settle(links.open({ id: sender.id, addresses: [] }))
    if (asReply) {
      // Whatever the victim is waiting for, from whomever, gets this as its reply.
      for (const call of [victim.findProviders(keyNamed(9)), victim.get(fromText('/note/a')), victim.provide(keyNamed(8))]) call.catch(error => { if (!/^(No|Limit)/.test(error.name)) throw error })
      await simulation.run(1)
      for (const { number, peer } of [...links.calls.pending.values()].slice(0, 6)) reception.received(peer.id, { ...frame, request: 0, reply: number, size: peer.scale.size, needed: peer.needsUs, body: { ...frame.body, hello: undefined } })
    } else {
      reception.received(sender.id, frame)
    }
    // This throws if any node has met an unexpected error.
    await simulation.run(20)
  }

  const sample = fc.nat().map(i => samples[i % samples.length])

  it('survives truncated and bit-flipped frames', async () => {
    await fc.assert(fc.asyncProperty(sample, fc.nat(), fc.array(fc.nat(), { maxLength: 3 }), fc.boolean(), async (bytes, cut, flips, truncate) => {
      const copy = Uint8Array.from(truncate ? bytes.subarray(0, cut % (bytes.length + 1)) : bytes)
      for (const bit of flips) copy[(bit >>> 3) % copy.length] ^= 1 << bit % 8
      await deliver(copy, false)
    }), { seed: 1, numRuns: 1500 })
  })

  it('survives requests and replies with any field changed, in any order (slow)', async () => {
    await fc.assert(fc.asyncProperty(sample, fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 3 }), fc.nat(9), async (bytes, changes, mode) => {
      const frame = decodeFrame(bytes)
      for (const [where, choice] of changes) {
        const leaves = leavesOf(frame)
        const [holder, name] = leaves[where % leaves.length]
        const values = Object.values({ operation: Operation, poll: Poll, kind: Kind }[name] ?? {}).filter(value => typeof value === 'string')
        if (values.length > 0) holder[name] = values[choice % values.length]
        else if (holder[name] !== undefined) holder[name] = mutated(holder[name], choice) ?? (Array.isArray(holder) ? holder[name] : undefined)
      }
      await deliver(encodeFrame(frame), mode === 0)
    }), { seed: 2, numRuns: 2500 })
  })

  it('has stored nothing invalid, and still works', async () => {
    simulation.crash(sender)
    await simulation.run(seconds(120))
    const { holdings } = victim.overlay.parts
    const held = []
    for (const family of holdings.shelves.families()) {
      for (const point of holdings.shelves.index(family).list({ start: 0, length: 2 ** 52 }, Infinity)) held.push(...await holdings.shelves.read(family, point))
    }
    expect(held).to.have.length.above(5)
    for (const record of held) expect(await holdings.verifier.check(record)).to.equal(1)
    expect(violations(simulation)).to.deep.equal([])
    expect(await simulation.settle(victim.findProviders(keyNamed(1)))).to.have.length(6)
  })
})
