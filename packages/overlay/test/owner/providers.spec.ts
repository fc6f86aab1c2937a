import { fromText, toText } from '@shingle/overlay'
import { MemoryStore, Traffic, hours, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, failure, holdersOf, keyNamed, network, prefilled } from '../support.ts'

describe('our provider records', () => {
  it('sends calls made together in a few signed batches', async () => {
    const simulation = await prefilled(40)
    const traffic = new Traffic(simulation.network)
    const [provider, reader] = simulation.nodes
    await simulation.settle(Promise.all(Array.from({ length: 1000 }, (_, i) => provider.provide(keyNamed(i)))))
    expect(traffic.application).to.be.below(1800)
    for (let i = 0; i < 1000; i += 50) expect(await simulation.settle(reader.findProviders(keyNamed(i), { verify: 'never' }))).to.deep.equal([provider.id])
  })

  it('sends large batches one at a time to a few servers close by, and side by side to far ones', async () => {
    const roundTripsFor = async roundTripMs => {
      const simulation = await network(3, { latency: uniformLatency(roundTripMs) })
      const client = await addClient(simulation)
      const startedAt = simulation.clock.elapsed()
      await simulation.settle(Promise.all(Array.from({ length: 8 * 256 }, (_, i) => client.provide(keyNamed(i)))))
      return (simulation.clock.elapsed() - startedAt) / roundTripMs
    }
    expect([await roundTripsFor(4), await roundTripsFor(100)]).to.deep.equal([16, 4])
  })

  it('keeps the order of a provide and a withdrawal that were not awaited', async () => {
    const simulation = await prefilled(12)
    const [provider, reader] = simulation.nodes
    await simulation.settle(Promise.all([provider.provide(keyNamed('a')), provider.withdraw(keyNamed('a')), provider.withdraw(keyNamed('b')), provider.provide(keyNamed('b'))]))
    expect(await simulation.settle(reader.findProviders(keyNamed('a')))).to.deep.equal([])
    expect(await simulation.settle(reader.findProviders(keyNamed('b')))).to.deep.equal([provider.id])
  })

  it('outranks its own withdrawal after losing its store, though its clock has gone back', async () => {
    const simulation = await network(12)
    const provider = await addClient(simulation)
    provider.clock.offsetMs = minutes(50)
    await simulation.settle(provider.withdraw(keyNamed('a')))
    const again = await simulation.restart(provider, { store: new MemoryStore(), contact: simulation.nodes[0] })
    await simulation.settle(again.provide(keyNamed('a')))
    expect(await simulation.settle(simulation.nodes[1].findProviders(keyNamed('a')))).to.deep.equal([provider.id])
  })

  it('lasts while its owner renews it, also over a restart, and expires when the owner is gone (slow)', async () => {
    const simulation = await network(3)
    const [reader] = simulation.nodes
    let provider = await addClient(simulation)
    await simulation.settle(provider.provide(keyNamed('a')))
    simulation.crash(provider)
    await simulation.run(hours(30))
    provider = await simulation.restart(provider, { options: { clientMode: true } })
    expect(provider.status().renewalBehindMs).to.be.above(hours(29))
    await simulation.run(hours(50))
    expect(provider.status().renewalBehindMs).to.equal(0)
    expect(await simulation.settle(reader.findProviders(keyNamed('a')))).to.deep.equal([provider.id])

    simulation.crash(provider)
    await simulation.run(hours(49))
    expect(await simulation.settle(reader.findProviders(keyNamed('a')))).to.deep.equal([])
    expect((await holdersOf(simulation, keyNamed('a'))).holders).to.equal(0)
  })

  it('rejects a provide that nobody hears, and announces it after joining', async () => {
    const simulation = await network(4)
    const loner = await simulation.add({ contact: null })
    expect((await failure(simulation, loner.provide(keyNamed('a')))).name).to.equal('NoPeersError')
    expect(loner.status().records).to.include({ own: 1, unannounced: 1 })
    await simulation.settle(loner.overlay.introduce(simulation.nodes[0].id))
    await simulation.run(seconds(10))
    expect(loner.status().records.unannounced).to.equal(0)
    expect((await holdersOf(simulation, keyNamed('a'))).holders).to.equal(5)
  })

  it('gives holders a new address without sending the keys again', async () => {
    const simulation = await prefilled(40)
    const [provider, reader] = simulation.nodes
    await simulation.settle(Promise.all(Array.from({ length: 500 }, (_, i) => provider.provide(keyNamed(i)))))
    let batches = 0
    new Traffic(simulation.network).onQuery = (_from, _to, query) => { batches += Number(query.write !== undefined) }
    provider.host.announced = [fromText('elsewhere')]
    provider.overlay.addressesChanged()
    await simulation.run(seconds(30))

    expect(batches).to.equal(0)
    for (let i = 0; i < 500; i += 25) {
      const { value } = await simulation.settle(reader.call({}, call => reader.overlay.findProviders(keyNamed(i), call).next()))
      expect(value.addresses.map(toText)).to.deep.equal(['elsewhere'])
    }
  })
})
