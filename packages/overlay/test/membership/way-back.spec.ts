import { fromText } from '@shingle/overlay'
import { MemoryStore, hours, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, network, violations } from '../support.ts'

describe('finding the way back', () => {
  it('returns to a hub at the forwarded port that it was given, also after a restart of its own', async () => {
    const simulation = await network(1)
    let [hub] = simulation.nodes
    const forwarded = [fromText('forwarded port')]
    Object.assign(hub.host, { forwarded, announced: [fromText('!silent container')] })
    let client = await simulation.add({ contact: null, options: { clientMode: true } })
    await simulation.settle(client.overlay.introduce(hub.id, forwarded))
    simulation.crash(hub, 'refusing')
    await simulation.run(minutes(30))
    hub = await simulation.restart(hub, { store: new MemoryStore() })
    await simulation.run(seconds(20))
    expect(hub.status().clients).to.equal(1)

    client = await simulation.restart(client, { options: { clientMode: true } })
    await simulation.run(seconds(5))
    expect(client.overlay.joined).to.equal(true)
  })

  it('goes on trying each of many bootstrap peers, however many others it has come across', async () => {
    const simulation = await network(1)
    const [hub] = simulation.nodes
    simulation.crash(hub, 'refusing')
    const node = await simulation.add()
    node.overlay.suggest(hub.id, hub.host.announced, 'given')
    for (let i = 0; i < 300; i++) node.overlay.suggest((await simulation.newSigner()).id, [fromText('nowhere')], i < 40 ? 'given' : 'discovered')
    await simulation.run(hours(1))
    await simulation.restart(hub)
    await simulation.run(minutes(2))
    expect(node.overlay.joined).to.equal(true)
  })

  for (const options of [{}, { clientMode: true }]) {
    it(`joins as a ${options.clientMode ? 'client' : 'server'} though its only contact dies as it greets it`, async () => {
      const simulation = await network(12, { latency: uniformLatency(100) })
      const contact = simulation.nodes[3]
      const joiner = await simulation.add({ contact, options })
      await simulation.run(seconds(10), () => joiner.overlay.joined)
      simulation.crash(contact)
      await simulation.run(seconds(40))
      expect(joiner.status().links).to.be.at.least(7)
    })
  }

  it('returns as a client to servers that it lost while one other still answered', async () => {
    const simulation = await network(5)
    const [last] = simulation.nodes
    const client = await addClient(simulation, { contact: last })
    await simulation.run(seconds(10))
    for (const { id } of simulation.nodes) client.overlay.dismiss(id)
    simulation.partition([client, last])
    await simulation.run(minutes(10))
    simulation.crash(last, 'refusing')
    simulation.partition([])
    await simulation.run(minutes(2))
    expect(client.status().links).to.be.at.least(3)
  })

  it('takes in a founder that comes back after a long time with no memory', async () => {
    const simulation = await network(1)
    const [founder] = simulation.nodes
    await simulation.grow(6, { initOf: () => ({ contact: founder }) })
    await simulation.run(seconds(30))
    simulation.crash(founder)
    await simulation.run(hours(2))
    await simulation.restart(founder, { store: new MemoryStore() })
    await simulation.run(minutes(3))
    expect(violations(simulation)).to.deep.equal([])
  })

  it('merges two networks that only a client is linked to', async () => {
    const simulation = await network(6)
    const [first] = simulation.nodes
    const founder = await simulation.add({ contact: null })
    for (let i = 0; i < 5; i++) await simulation.add({ contact: founder })
    const client = await addClient(simulation, { contact: first })
    await simulation.run(seconds(30))
    await simulation.settle(client.overlay.introduce(founder.id, founder.host.announced))
    await simulation.run(minutes(1))
    expect(violations(simulation)).to.deep.equal([])
  })
})
