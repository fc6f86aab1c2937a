// What one peer can use up, and what it can make others do.
import { pointOf } from '@shingle/overlay'
import { PROVIDERS, WHOLE_RING, newAnswer, newQuery, signBatch } from '@shingle/overlay/internals'
import { Traffic, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { refusal } from '../../src/wire/message.ts'
import { addClient, ask, coverOf, keyNamed, network, outsider, prefilled } from '../support.ts'

/** Has a node answer in its own way whichever requests `answer` returns true for. */
const answering = answer => ({
  options: { clientMode: false },
  wrap: (host, node) => {
    const listen = host.listen.bind(host)
    host.listen = listener => listen({
      ...listener,
      closed: peer => listener.closed(peer),
      received: (from, frame) => {
        const { peers, calls } = node().overlay.parts.links
        if (answer(frame.body ?? {}, message => peers.has(from) && calls.reply(peers.get(from), frame, message), node()) !== true) listener.received(from, frame)
      }
    })
    return host
  }
})

const lookUp = (key, fields = {}) => ({ type: 'query', query: newQuery('findProviders', pointOf(key), { key, limit: 20, ...fields }) })

describe('one peer', () => {
  it("that drips records holds up no other peer's repair", async () => {
    const simulation = await network(5, { latency: uniformLatency(40) })
    const [provider, victim] = simulation.nodes
    await simulation.settle(provider.provide(keyNamed('a')))
    let [isDripping, drips] = [false, 0]
    const slow = await simulation.add(answering(({ list, fetch, compare }, reply, { overlay: { parts: { context } } }) => {
      if (!isDripping || (list ?? fetch ?? compare) === undefined) return false
      if (compare !== undefined) reply({ type: 'differences', differences: { view: false, families: [PROVIDERS], contacts: [], unknown: [] } })
      if (list !== undefined) reply({ type: 'listing', listing: { points: [list.arc.start], prints: [++drips], sums: [] } })
      if (fetch === undefined) return true
      context.clock.after(seconds(20), async () => {
        const key = keyNamed(++drips)
        const { shared } = await signBatch(context, [key], context.clock.now(), false)
        reply({ type: 'fetched', fetched: { records: [{ ...shared, key }], authors: [], done: 0, skip: 0 } })
      })
      return true
    }))
    await simulation.run(seconds(40))
    isDripping = true
    await ask(simulation, slow, victim, { type: 'compare', compare: { arc: WHOLE_RING, digests: [{ family: PROVIDERS, sum: 5 }] } })
    const { links } = slow.overlay.parts
    links.calls.start(links.peers.get(victim.id), { type: 'leave', leave: {} }, {}, () => {})
    await simulation.run(seconds(5))
    victim.store.full = true
    await simulation.settle(provider.withdraw(keyNamed('a')))
    victim.store.full = false
    await simulation.run(minutes(20))
    expect(drips).to.be.above(2)
    expect(await simulation.settle(victim.findProviders(keyNamed('a'), { local: true }))).to.deep.equal([])
  })

  it('that greets as if from a vast network is believed by nobody', async () => {
    const simulation = await network(12)
    const honest = [...simulation.nodes]
    const liar = await simulation.add({ options: { clientMode: false } })
    await simulation.run(seconds(30))
    const send = liar.host.send.bind(liar.host)
    liar.host.send = (to, frame) => send(to, { ...frame, size: 4e9 })
    const { links } = liar.overlay.parts
    for (let second = 0; second < 12; second++) {
      for (const peer of links.peers.values()) links.greet(peer, true)
      await simulation.run(seconds(1), () => honest.some(node => node.status().networkSize > 20))
      expect(Math.max(...honest.map(node => node.status().networkSize))).to.be.at.most(20)
    }
  })

  it('that asks for polls cannot spend what its server may ask of the members', async () => {
    const simulation = await prefilled(12, { options: { limits: { requestsPerSecond: 400 } }, latency: uniformLatency(10) })
    const [server] = coverOf(simulation, keyNamed('a'))
    const flooder = await addClient(simulation, { contact: server })
    await ask(simulation, flooder, server, lookUp(keyNamed('a')))
    const refusals = []
    simulation.network.onSend = (_from, to, { body }) => { if (to === server.host && body?.refusal !== undefined) refusals.push(body.refusal.code) }
    const { peers, calls } = flooder.overlay.parts.links
    for (let tick = 0; tick < 50; tick++) {
      for (let i = 0; i < 20; i++) calls.start(peers.get(server.id), lookUp(keyNamed('a'), { poll: 'all', nonce: simulation.random.bytes(16) }), {}, () => {})
      await simulation.run(100)
      if (tick > 10) await simulation.settle(server.provide(keyNamed('a')))
    }
    expect(refusals).to.deep.equal([])
  })

  it('causes few requests with a query that fails at its end', async () => {
    const simulation = await prefilled(600, { standIns: 'signatures and codec', options: { dimensions: 3 } })
    const key = keyNamed('a')
    const client = await addClient(simulation)
    await simulation.run(seconds(60))
    for (const { overlay } of coverOf(simulation, key)) {
      overlay.parts.router.received = (_query, job) => {
        job.acknowledge()
        return refusal('failed', 'the peer met an error')
      }
    }
    let requests = 0
    new Traffic(simulation.network).onQuery = (_from, _to, query) => { requests += Number(query.point === pointOf(key)) }
    for (const server of simulation.nodes.slice(0, 20)) await ask(simulation, client, server, lookUp(key))
    expect(requests / 20).to.be.at.most(4)
  })

  it('cannot have a cache keep an answer that it has steered to an ally', async () => {
    const simulation = await prefilled(200)
    const key = keyNamed('a')
    const relay = outsider(simulation, key)
    const [provider, reader] = [simulation.nodes.findLast(node => node !== relay), await addClient(simulation)]
    await simulation.settle(provider.provide(key))
    await simulation.run(seconds(10))
    // Whoever is asked by the steered query answers as the ally would.
    const { shared } = await signBatch(reader.overlay.parts.context, [key], simulation.clock.now(), false)
    const forged = { type: 'answer', answer: newAnswer({ records: [{ ...shared, key }], print: 1, leaseMs: 5000 }) }
    for (const { overlay: { parts: { router } } } of coverOf(simulation, key)) {
      const received = router.received.bind(router)
      router.received = (query, job) => query.visited.includes(12345) ? forged : received(query, job)
    }
    const authors = async fields => (await ask(simulation, reader, relay, lookUp(key, fields))).answer.records.map(({ author }) => author)
    expect(await authors({ visited: [12345] })).to.deep.equal([reader.id])
    await authors({ visited: [12345] })
    expect(await authors({})).to.deep.equal([provider.id])
  })
})
