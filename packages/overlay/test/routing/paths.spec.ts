import { Cancellation, RING, pointOf } from '@shingle/overlay'
import { Traffic, generatedLatency, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { signedKey } from '../../src/records/namespaces.ts'
import { newAnswer, newQuery } from '../../src/wire/bodies.ts'
import { refusal } from '../../src/wire/message.ts'
import { ask, coverOf, failure, keyNamed, network, outcomeOf, outsider, prefilled, publish, violations } from '../support.ts'

async function hopsOf (simulation, count) {
  const hops = []
  const onEvent = event => { if (event.type === 'answer') hops.push(event.hops) }
  await simulation.settle(Promise.all(Array.from({ length: count }, () => simulation.anyNode().findPeer(simulation.anyNode().id, { fresh: true, verify: 'never', onEvent }))))
  return { mean: hops.reduce((sum, value) => sum + value) / hops.length, most: Math.max(...hops) }
}

describe('carrying a query to its cover', () => {
  it('grows to 1,000 nodes by joins, takes a second digit, and finds every peer in two hops (slow)', async function () {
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

  it('routes between nodes that disagree on the digits (slow)', async () => {
    const simulation = await network(0)
    await simulation.grow(120, { initOf: i => ({ options: { dimensions: 1 + i % 3 } }) })
    await simulation.run(seconds(30))
    expect((await hopsOf(simulation, 300)).most).to.be.at.most(4)
  })

  it('fixes the middle digit first where its link is nearer, and the next hop does not undo it (slow)', async () => {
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
      await simulation.settle(asker.findProviders(key, {}, 1))
      expect(asked).to.have.length(queries)
      const [first] = asked
      await simulation.run(seconds(1))
      simulation.crash(first)

      const startedAt = simulation.clock.elapsed()
      expect(await simulation.settle(asker.findProviders(key, {}, 1))).to.deep.equal([provider.id])
      expect(simulation.clock.elapsed() - startedAt).to.be.within(leastMs, mostMs)
      // The lookup is over, but it still leads to a verdict.
      await simulation.run(seconds(8))
      expect(asker.overlay.parts.links.peers.has(first.id)).to.equal(false)
    })
  }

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

  describe('by many long paths', () => {
    /** `slowed` first hops of a reader take 400 ms longer over a query. With `dissent`, one other answers at once that it has nothing. */
    async function readWith (slowed, { dissent = false, latency = uniformLatency(40) } = {}) {
      const simulation = await prefilled(400, { standIns: 'signatures and codec', latency, options: { dimensions: 2 } })
      const [author] = simulation.nodes
      const key = signedKey(author.id, 'name')
      await simulation.settle(publish(author, 'name', 'value'))
      const reader = simulation.nodes.find(node => node.overlay.parts.ring.coverOf(pointOf(key)).length === 0)
      const { usual } = reader.overlay.parts.ways.to(newQuery('getValue', pointOf(key)))
      const routerAt = ({ first }) => simulation.nodes.find(({ id }) => id === first.id).overlay.parts.router
      for (const router of usual.slice(0, slowed).map(routerAt)) {
        const received = router.received.bind(router)
        router.received = (query, job) => {
          job.acknowledge()
          return new Promise(resolve => simulation.clock.after(400, () => resolve(received(query, job))))
        }
      }
      if (dissent) routerAt(usual.at(-1)).received = () => ({ type: 'answer', answer: newAnswer() })
      const sent = { queries: 0, acknowledgements: 0 }
      simulation.network.onSend = (_from, _to, { body }) => {
        sent.queries += Number(body?.query?.operation === 'getValue')
        sent.acknowledgements += Number(body?.working === true)
      }
      const startedAt = simulation.clock.elapsed()
      expect(await outcomeOf(simulation, reader.get(key))).to.equal('value')
      return { ms: simulation.clock.elapsed() - startedAt, ...sent }
    }

    it('has few hops acknowledge, as their replies come soon enough', async () => {
      const { queries, acknowledgements } = await readWith(0, { latency: generatedLatency() })
      expect(queries).to.be.above(30)
      expect(acknowledgements).to.be.below(queries / 4)
    })

    it('does not wait for the slowest, but does for a second', async () => {
      expect((await readWith(1)).ms).to.be.below(400)
      expect((await readWith(2)).ms).to.be.above(400)
    })

    it('tries no more hops for acknowledging late, when the cover refuses', async () => {
      const queriesWith = async quietMs => {
        const simulation = await prefilled(400, { standIns: 'signatures and codec', latency: uniformLatency(40), options: { dimensions: 3 } })
        const key = keyNamed('refused')
        for (const { overlay } of coverOf(simulation, key)) overlay.parts.router.received = () => refusal('requestsPerSecond')
        const far = simulation.nodes.filter(node => node.overlay.parts.ring.coverOf(pointOf(key)).length === 0 && !coverOf(simulation, key).includes(node))
        let queries = 0
        simulation.network.onSend = (_from, _to, { body }) => { queries += Number(body?.query?.operation === 'findProviders') }
        const query = newQuery('findProviders', pointOf(key), { key, quietMs })
        for (const node of far.slice(1, 11)) expect((await ask(simulation, far[0], node, { type: 'query', query })).refusal.code).to.equal('requestsPerSecond')
        return queries
      }
      expect(await queriesWith(1000)).to.be.below(1.2 * await queriesWith(0))
    })

    it('waits for every path once one has answered otherwise', async () => {
      expect((await readWith(1, { dissent: true })).ms).to.be.above(400)
    })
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
