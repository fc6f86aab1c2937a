import { pointOf, toText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { MemoryStore, hours, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, announcedBy, behindNat, countFound, holdersOf, keyNamed, keysNamed, network, prefilled, publish } from '../support.ts'

const OWNERS = { 'a client': { options: { clientMode: true } }, 'a node behind NAT': { wrap: behindNat }, 'a server': {} }

describe('an owner that checks', () => {
  for (const [servers, kind, downMs] of [
    [1, 'a node behind NAT', seconds(60)], [3, 'a client', 500], [3, 'a node behind NAT', seconds(60)], [12, 'a client', seconds(60)],
    [12, 'a client', 0], [12, 'a server', 500], [30, 'a client', 500], [30, 'a server', seconds(60)]
  ]) {
    const situation = `as ${kind} whose ${servers} servers lose their stores for ${downMs} ms`
    it(`has its records back 15 s after reconnecting, ${situation}${servers > 12 ? ' (slow)' : ''}`, async () => {
      const simulation = await network(servers)
      const old = [...simulation.nodes]
      const owner = await simulation.add(OWNERS[kind])
      await simulation.run(seconds(30))
      const keys = keysNamed(50)
      await simulation.settle(Promise.all([publish(owner, 'name', 'mine'), ...keys.map(key => owner.provide(key))]))
      await simulation.run(seconds(30))
      for (const node of old) simulation.crash(node, 'refusing')
      await simulation.run(downMs)
      const fresh = []
      for (const node of old) fresh.push(await simulation.restart(node, { store: new MemoryStore(), contact: fresh[0] ?? null }))
      await simulation.run(seconds(30), () => owner.host.wires.size > 0)
      await simulation.run(seconds(15))

      const reader = fresh.at(-1)
      expect(await countFound(simulation, reader, keys)).to.equal(50)
      expect(toText(await simulation.settle(reader.get(signedKey(owner.id, 'name'))))).to.equal('mine')
      expect((await simulation.settle(reader.findPeer(owner.id, { fresh: true }))).id).to.equal(owner.id)
    })
  }

  it('announces again only the stretch whose holders have all died', async () => {
    const simulation = await prefilled(60)
    const owner = await addClient(simulation)
    const keys = keysNamed(400)
    await simulation.settle(Promise.all(keys.map(key => owner.provide(key))))
    const announced = announcedBy(simulation, owner)
    for (const holder of simulation.coverOf(pointOf(keys[0]))) simulation.crash(holder, 'refusing')
    await simulation.run(minutes(1))
    expect(await countFound(simulation, simulation.nodes[0], keys)).to.equal(400)
    expect(announced.size).to.be.within(1, 100)
  })

  it('notices in time the loss of holders that it has no link to', async () => {
    const simulation = await prefilled(12)
    const owner = await addClient(simulation)
    await simulation.settle(owner.provide(keyNamed('a')))
    await simulation.run(seconds(30))
    for (const { overlay: { parts: { holdings } } } of simulation.nodes) {
      const point = pointOf(keyNamed('a'))
      await holdings.drop('providers', (await holdings.shelves.read('providers', point)).map(record => ({ record, point })))
    }
    await simulation.run(minutes(13))
    const { holders, cover } = await holdersOf(simulation, keyNamed('a'))
    expect(holders).to.equal(cover)
  })

  it('announces nothing again when its servers restart with their stores, or one at a time without', async () => {
    const simulation = await network(10)
    const servers = [...simulation.nodes]
    const owner = await addClient(simulation)
    await simulation.settle(Promise.all(keysNamed(50).map(key => owner.provide(key))))
    await simulation.run(seconds(30))
    const announced = announcedBy(simulation, owner)
    for (const [i, node] of servers.entries()) servers[i] = await simulation.restart(node)
    await simulation.run(seconds(30))
    for (const node of servers) {
      await simulation.restart(node, { store: new MemoryStore() })
      await simulation.run(seconds(10))
    }
    expect([...announced]).to.have.length.below(2)
  })

  for (const kind of ['a client', 'a node behind NAT']) {
    it(`neither announces again nor serves, as ${kind} that has to dial for each call`, async () => {
      const simulation = await network(3, { options: { limits: { clients: 1 } }, latency: uniformLatency(40) })
      await addClient(simulation)
      await simulation.run(seconds(30))
      const late = await simulation.add(OWNERS[kind])
      await simulation.run(seconds(30))
      await simulation.settle(Promise.all(keysNamed(200).map(key => late.provide(key))))
      const announced = announcedBy(simulation, late)
      let served = false
      for (let call = 0; call < 20; call++) {
        expect(await simulation.settle(late.findProviders(keyNamed('other')))).to.deep.equal([])
        await simulation.run(minutes(1), () => (served ||= late.serving))
      }
      // What the sweep passes in that time.
      expect(announced.size).to.be.below(3 * 200 * minutes(20) / hours(22))
      expect(served).to.equal(false)
    })
  }
})
