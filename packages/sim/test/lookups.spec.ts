import { Cancellation, RING, distance, pointOf } from '@shingle/overlay'
import { expect } from 'chai'
import { Traffic, minutes, seconds, uniformLatency } from '../src/index.ts'
import { addClient, coverOf, failure, holdersOf, keyNamed, network, outsider, prefilled, violations } from './support.ts'

async function hopsOf (simulation, count) {
  const hops = []
  const onEvent = event => { if (event.type === 'answer') hops.push(event.hops) }
  await simulation.settle(Promise.all(Array.from({ length: count }, () => simulation.anyNode().findPeer(simulation.anyNode().id, { fresh: true, verify: 'never', onEvent }))))
  return { mean: hops.reduce((sum, value) => sum + value) / hops.length, most: Math.max(...hops) }
}

describe('lookups', () => {
  it('grows to 1,000 nodes by joins, takes a second digit, and finds every peer in two hops', async function () {
    this.timeout(1_200_000)
    const simulation = await network(1000, { standIns: 'signatures and codec', latency: uniformLatency(8) })
    const statuses = simulation.nodes.map(node => node.status())
    expect(violations(simulation)).to.deep.equal([])
    expect(new Set(statuses.map(({ digits }) => digits))).to.deep.equal(new Set([2]))
    expect(Math.max(...statuses.map(({ links }) => links))).to.be.at.most(100)
    const { mean, most } = await hopsOf(simulation, 1000)
    expect(mean).to.be.below(1.8)
    expect(most).to.be.at.most(3)
  })

  it('routes between nodes that disagree on the digits', async () => {
    const simulation = await network(0)
    await simulation.grow(120, { initOf: i => ({ options: { dimensions: 1 + i % 3 } }) })
    await simulation.run(seconds(30))
    expect((await hopsOf(simulation, 300)).most).to.be.at.most(4)
  })

  it('fixes the middle digit first where its link is nearer, and the next hop does not undo it', async () => {
    const simulation = await prefilled(2200, { standIns: 'signatures and codec', options: { dimensions: 3 } })
    const byId = new Map(simulation.nodes.map(node => [node.id, node]))
    const digitsAt = point => [6, 3].map(shift => Math.floor(point / RING * 512) >> shift & 7)
    const homeOf = ({ position }) => digitsAt(position + RING / 512)
    const nextHop = (node, point) => node.overlay.parts.table.geometry.nextHops({ point }, node.overlay.parts.table.entries).next().value.to
    let [taken, undone] = [0, 0]
    for (const [i, node] of simulation.nodes.entries()) {
      const point = pointOf(keyNamed(i))
      const [first, middle] = digitsAt(point)
      const [ourFirst, ourMiddle] = homeOf(node)
      const link = nextHop(node, point)
      if (Math.abs(first - ourFirst) < 2 || middle === ourMiddle || String(homeOf(link)) !== String([ourFirst, middle])) continue
      const rival = nextHop(node, (first * 64 + ourMiddle * 8 + 4) * RING / 512)
      expect(link.nearestMs).to.be.below(rival.nearestMs)
      taken++
      undone += Number(String(homeOf(nextHop(byId.get(link.id), point))) !== String([first, middle]))
    }
    expect(taken).to.be.above(200)
    expect(undone).to.be.at.most(taken / 100)
  })

  it('reads wide on distance halving where covers are too small for a majority', async () => {
    for (let seed = 1; seed <= 8; seed++) {
      const simulation = await network(10, { seed, settleMs: seconds(5), options: { replication: 2, geometry: 'halving' } })
      const [provider] = simulation.nodes
      await simulation.settle(provider.provide(keyNamed('a')))
      for (const node of simulation.nodes) expect(await simulation.settle(node.findProviders(keyNamed('a'), { verify: 'always' }))).to.deep.equal([provider.id])
    }
  })

  it('links to nearer peers as it samples round trips', async () => {
    const simulation = await network(100, { settleMs: seconds(5), options: { dimensions: 2 } })
    const roundTrip = () => simulation.nodes.flatMap(node => [...node.overlay.parts.table.entries.values()].flatMap(entry => entry.links.map(peer => peer.nearestMs)))
      .filter(Number.isFinite).reduce((sum, ms, _, all) => sum + ms / all.length, 0)
    const before = roundTrip()
    await simulation.run(minutes(4))
    expect(roundTrip()).to.be.below(0.95 * before)
  })

  for (const [behaviour, roundTripMs, queries, leastMs, mostMs] of [['goes round a silent member close by after one short wait', 8, 1, 16, 30], ['races three distant members, so that a silent one costs no time', 80, 3, 80, 81]]) {
    it(behaviour, async () => {
      const simulation = await prefilled(20, { latency: uniformLatency(roundTripMs) })
      const key = keyNamed('a')
      const asker = outsider(simulation, key)
      const provider = simulation.nodes.find(node => node !== asker && !coverOf(simulation, key).includes(node))
      await simulation.settle(provider.provide(key))
      await simulation.run(seconds(2))
      const asked = []
      new Traffic(simulation.network).onQuery = (_, to) => asked.push(simulation.nodes.find(({ host }) => host === to))
      await simulation.settle(asker.findProviders(key))
      expect(asked).to.have.length(queries)
      const [first] = asked
      await simulation.run(seconds(1))
      simulation.crash(first)

      const startedAt = simulation.clock.elapsed()
      expect(await simulation.settle(asker.findProviders(key))).to.deep.equal([provider.id])
      expect(simulation.clock.elapsed() - startedAt).to.be.within(leastMs, mostMs)
      // The lookup is over, but it still leads to a verdict.
      await simulation.run(seconds(8))
      expect(asker.overlay.parts.links.peers.has(first.id)).to.equal(false)
    })
  }

  it('links a small network throughout', async () => {
    const { nodes } = await network(40)
    expect(nodes.reduce((sum, node) => sum + node.status().peers.length / nodes.length, 0)).to.be.above(37.5)
  })

  it('learns the true round trips of links that were opened at a busy time, at both ends', async () => {
    const simulation = await network(40, { latency: uniformLatency(20) })
    const newcomer = await simulation.add()
    const { host } = newcomer
    const { send } = host
    const backlog = []
    host.send = (...args) => backlog.push(args)
    for (let stalls = 0; stalls < 25; stalls++) {
      await simulation.run(400)
      for (const args of backlog.splice(0)) send.apply(host, args)
    }
    host.send = send
    const ends = () => simulation.nodes.flatMap(node => [...node.overlay.parts.links.peers.values()].filter(peer => peer.kept && (node === newcomer || peer.id === newcomer.id)))
    expect(ends().filter(peer => peer.nearestMs > 100).length).to.be.above(20)

    await simulation.run(minutes(1))
    expect(new Set(ends().map(peer => peer.nearestMs))).to.deep.equal(new Set([20]))
    expect(Math.max(...ends().map(peer => peer.shortWaitMs))).to.be.at.most(110)
  })

  it('writes in one round trip where it is linked to most of the cover, and still reaches the rest', async () => {
    const simulation = await prefilled(40, { latency: uniformLatency(20) })
    const { reach } = simulation.nodes[0].overlay.parts.context.self.scale
    // A cover that has a quorum to give with one member left out.
    const key = Array.from({ length: 50 }, (_, i) => keyNamed(i)).find(key => {
      const away = coverOf(simulation, key).map(({ position }) => distance(position, pointOf(key)) / reach)
      return away.filter(q => q < 1).length >= 10 && away.filter(q => q > 0.5 && q < 1).length >= 4
    })
    const writer = outsider(simulation, key)
    const { links } = writer.overlay.parts
    links.drop(links.peers.get(coverOf(simulation, key).find(({ id }) => links.peers.has(id)).id))

    const startedAt = simulation.clock.elapsed()
    await simulation.settle(writer.provide(key))
    expect(simulation.clock.elapsed() - startedAt).to.equal(20)
    await simulation.run(10)
    const { holders, cover } = await holdersOf(simulation, key)
    expect(holders).to.equal(cover)
  })

  it('hears every answer of a wide lookup, also when they all come at once', async () => {
    const simulation = await prefilled(40, { latency: uniformLatency(20) })
    const key = keyNamed('absent')
    const asker = outsider(simulation, key)
    const traffic = new Traffic(simulation.network)
    let [asked, heard] = [0, 0]
    const onEvent = ({ type, wide }) => {
      if (type === 'wide') traffic.onQuery = from => { asked += Number(from === asker.host) }
      heard += Number(type === 'answer' && wide)
    }
    await simulation.settle(asker.findProviders(key, { onEvent }))
    expect(asked).to.be.above(10)
    expect(heard).to.equal(asked)
  })

  it('provides after a short wait with half of the cover silent, and rejects with all of it silent', async () => {
    const simulation = await prefilled(8, { latency: uniformLatency(20) })
    const [provider, ...others] = simulation.nodes
    for (const node of others.slice(3)) simulation.crash(node)
    const startedAt = simulation.clock.elapsed()
    await simulation.settle(provider.provide(keyNamed('a')))
    expect(simulation.clock.elapsed() - startedAt).to.be.below(400)
    for (const node of others) simulation.crash(node)
    expect((await failure(simulation, provider.provide(keyNamed('b')))).name).to.equal('NoPeersError')
  })

  it('sends nothing more after a cancellation', async () => {
    const simulation = await prefilled(60)
    const key = keyNamed('absent')
    const asker = outsider(simulation, key)
    const cancellation = new Cancellation()
    const lookup = asker.overlay.findProviders(key, { cancellation }).next()
    await simulation.run(1)
    let queries = 0
    new Traffic(simulation.network).onQuery = () => queries++
    cancellation.cancel(new Error('enough'))
    expect((await failure(simulation, lookup)).message).to.equal('enough')
    await simulation.run(seconds(20))
    expect(queries).to.equal(0)
  })

  it('refuses a peer that asks too fast by name, and serves another as before', async () => {
    const simulation = await network(1, { options: { limits: { requestsPerSecond: 50 } } })
    const [greedy, modest] = [await addClient(simulation), await addClient(simulation)]
    await simulation.run(seconds(5))
    const flood = Promise.allSettled(Array.from({ length: 200 }, (_, i) => greedy.findProviders(keyNamed(i), { verify: 'never' })))
    expect(await simulation.settle(modest.findProviders(keyNamed('a')))).to.deep.equal([])
    const limits = (await simulation.settle(flood)).map(({ reason }) => reason?.limit)
    expect(new Set(limits)).to.deep.equal(new Set([undefined, 'requestsPerSecond']))
  })

  it('caches nothing while a key is cool', async () => {
    const simulation = await prefilled(60)
    const key = keyNamed('a')
    const [provider, reader] = simulation.nodes.filter(node => !coverOf(simulation, key).includes(node))
    await simulation.settle(provider.provide(key))
    for (let i = 0; i < 10; i++) await simulation.settle(reader.findProviders(key))
    await simulation.settle(provider.withdraw(key))
    expect(await simulation.settle(reader.findProviders(key))).to.deep.equal([])
  })
})
