import { minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { idBytes, pointOf } from '../../src/index.ts'
import { signRecord } from '../../src/internals.ts'
import { coverOf, holdersOf, keyNamed, keysNamed, network, outsider, prefilled } from '../support.ts'

describe('finding a running peer in a large network', () => {
  let simulation, reader, sought
  const isFar = node => !reader.overlay.parts.links.peers.has(node.id) && reader.overlay.parts.ring.coverOf(pointOf(idBytes(node.id))).length < 3
  before(async () => {
    simulation = await prefilled(400)
    await simulation.run(seconds(5))
    reader = simulation.nodes[0]
    sought = simulation.nodes.slice(1).find(isFar)
    await simulation.settle(sought.overlay.parts.peerRecord.publish())
  })
  afterEach(() => { simulation.network.onSend = undefined })

  it('asks the peer itself, by one path', async () => {
    const bodies = []
    simulation.network.onSend = (from, _to, { body }) => { if (from === reader.host && (body?.query ?? body?.seek) !== undefined) bodies.push(body) }
    expect((await simulation.settle(reader.findPeer(sought.id))).addresses).to.deep.equal(sought.overlay.parts.context.self.addresses())
    expect(bodies.map(body => body.seek?.ids)).to.deep.equal([[sought.id]])
  })

  it('does so for a caller that follows its progress, as every libp2p dial does', async () => {
    const queries = []
    simulation.network.onSend = (from, _to, { body }) => { if (from === reader.host && body?.query !== undefined) queries.push(body.query) }
    expect(await simulation.settle(reader.findPeer(sought.id, { trace: true }))).to.include({ id: sought.id })
    expect(queries).to.deep.equal([])
  })

  it('takes no other record of the peer for its answer', async () => {
    const { context } = sought.overlay.parts
    const older = await signRecord(context, { kind: 'peer', key: idBytes(sought.id), stamp: 1, addresses: [Uint8Array.of(1)] })
    let swapped = 0
    simulation.network.onSend = (_from, to, { body }) => {
      for (const proof of to === reader.host ? body?.sightings?.proofs ?? [] : []) Object.assign(proof, { record: older, swapped: ++swapped })
    }
    expect((await simulation.settle(reader.findPeer(sought.id))).addresses).to.deep.equal(context.self.addresses())
    expect(swapped).to.be.above(0)
  })
})

describe('what a call costs', () => {
  let simulation
  beforeEach(async () => { simulation = await network(64, { latency: uniformLatency(2), settleMs: minutes(2) }) })

  /** The peers that a node sends queries to, and the replies that it gets. */
  function watch (node) {
    const seen = { asked: [], answers: [] }
    simulation.network.onSend = (from, to, { body }) => {
      if (from === node.host && body?.query !== undefined && body.query.operation !== 'findCover') seen.asked.push(to.id)
      if (to === node.host && body?.answer !== undefined) seen.answers.push(body.answer)
    }
    return seen
  }

  const keyWithCoverOf = size => keysNamed(200).find(key => coverOf(simulation, key).length === size)

  it('asks six holders for an absent key, or one more than a write can have yet to reach', async () => {
    const reader = simulation.nodes.find(node => node.status().replication === 10)
    const { ring } = reader.overlay.parts
    for (const [members, expected] of [[10, 6], [11, 6], [13, 8]]) {
      const isSuch = point => !ring.covers(point) && ring.coverOf(point).length === members && ring.coverOf(point).every(peer => peer.isChosen)
      const { asked } = watch(reader)
      expect(await simulation.settle(reader.findProviders(keysNamed(500).find(key => isSuch(pointOf(key)))))).to.deep.equal([])
      expect(asked).to.have.length(expected)
    }
  })

  it('finds a record that only one holder has, while the cover may not have settled', async () => {
    const key = keyWithCoverOf(11)
    const reader = outsider(simulation, key)
    const provider = simulation.nodes.find(node => node !== reader)
    await simulation.settle(provider.provide(key))
    const [gone, ...others] = coverOf(simulation, key).filter(node => node !== provider)
    await simulation.run(seconds(5))
    await simulation.settle(simulation.leave(gone))
    await simulation.run(seconds(3))

    const point = pointOf(key)
    const cover = coverOf(simulation, key)
    const [record] = await others[0].overlay.parts.holdings.read('providers', point, key)
    const placed = [{ record, family: 'providers', point }]
    for (const last of others.slice(0, -1)) {
      for (const { overlay } of cover) await overlay.parts.holdings.drop('providers', placed)
      await last.overlay.parts.holdings.admit(placed, [], 'inherited')
      expect(await simulation.settle(reader.findProviders(key))).to.deep.equal([provider.id])
    }
  })

  it('settles a write close by on the unsigned word of a quorum, and then gives it to the rest', async () => {
    const key = keyWithCoverOf(11)
    const writer = outsider(simulation, key)
    const { asked, answers } = watch(writer)
    await simulation.settle(writer.provide(key))
    const receipts = answers.flatMap(({ attestations }) => attestations)
    expect(receipts.length).to.be.within(6, 7)
    expect(receipts.map(({ signer }) => signer)).to.have.members(asked.slice(0, receipts.length))
    expect(receipts.filter(({ signature }) => signature.length > 0)).to.deep.equal([])
    await simulation.run(10)
    expect(await holdersOf(simulation, key)).to.deep.equal({ holders: 11, cover: 11 })
  })

  it('does not wait for a silent member of that quorum', async () => {
    const key = keyWithCoverOf(11)
    const writer = outsider(simulation, key)
    simulation.crash(coverOf(simulation, key)[0])
    const startedAt = simulation.clock.elapsed()
    await simulation.settle(writer.provide(key))
    expect(simulation.clock.elapsed() - startedAt).to.be.below(50)
  })

  it('has a receipt signed if it goes by way of another member, whatever the query asks', async () => {
    const key = keyNamed('polled')
    const writer = outsider(simulation, key)
    const send = writer.host.send.bind(writer.host)
    const asking = query => ({ ...query, unsigned: true, asked: [] })
    writer.host.send = (to, frame) => send(to, frame.body?.query?.poll === 'quorum' ? { ...frame, body: { query: asking(frame.body.query) } } : frame)
    const { answers } = watch(writer)
    await simulation.settle(writer.provide(key))
    await simulation.run(100)
    const polled = answers.filter(({ attestations }) => attestations.length > 1).flatMap(({ attestations }) => attestations)
    expect(polled.length).to.be.above(1)
    expect(polled.filter(({ signature }) => signature.length === 0)).to.deep.equal([])
  })
})
