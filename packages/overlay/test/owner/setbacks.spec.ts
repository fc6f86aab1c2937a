import { Cancellation, fromText, pointOf, toText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { hours, minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, collect, counters, failure, holdersOf, keyNamed, keysNamed, network, outcomeOf, publish } from '../support.ts'

describe('an owner with setbacks', () => {
  it('renews an update that was aborted after it was sent (slow)', async () => {
    const simulation = await network(3, { latency: uniformLatency(100) })
    const [owner, reader] = simulation.nodes
    await simulation.settle(publish(owner, 'name', 'first'))
    const cancellation = new Cancellation()
    simulation.clock.after(60, () => cancellation.cancel(new Error('aborted')))
    expect((await failure(simulation, owner.overlay.publish('name', fromText('second'), { cancellation }))).message).to.equal('aborted')
    await simulation.run(hours(50))
    expect(await outcomeOf(simulation, reader.get(signedKey(owner.id, 'name')))).to.equal('second')
  })

  it('keeps renewing its value after a put that was refused, and lists none that reached nobody', async () => {
    const simulation = await network(3, { options: counters })
    const [owner] = simulation.nodes
    await simulation.settle(owner.put(fromText('/count/x'), fromText('5')))
    expect((await failure(simulation, owner.put(fromText('/count/x'), fromText('4')))).name).to.equal('SupersededError')
    expect(owner.status().records).to.include({ own: 1, unannounced: 0 })
    expect(toText(await simulation.settle(owner.get(fromText('/count/x'), { local: true })))).to.equal('5')

    const loner = await simulation.add({ contact: null })
    expect((await failure(simulation, loner.put(fromText('/count/y'), fromText('1')))).name).to.equal('NoPeersError')
    expect(loner.status().records.own).to.equal(0)
  })

  it('keeps a value that its validator refuses for hours, and drops with a warning one that it refuses for good (slow)', async () => {
    const simulation = await network(3, { options: counters })
    const [owner, reader] = simulation.nodes
    await simulation.settle(Promise.all(['passing', 'lasting'].map(name => owner.put(fromText(`/note/${name}`), fromText(name)))))
    let busyUntil
    owner.overlay.parts.namespaces.validators.note = (_key, value) => {
      if (toText(value) === 'passing') busyUntil ??= simulation.clock.elapsed() + hours(3)
      if (toText(value) === 'lasting' || simulation.clock.elapsed() < busyUntil) throw new Error('refused')
    }
    await simulation.run(hours(50))
    expect(await outcomeOf(simulation, reader.get(fromText('/note/passing')))).to.equal('passing')
    expect(owner.status().records).to.include({ own: 1, unannounced: 0 })
    expect(simulation.warnings.join()).to.match(/no longer renewing "\/note\/lasting"/)
  })

  it('replaces a held value that its validator has come to refuse, though the selector prefers it', async () => {
    let lapsed = ''
    const count = (_key, value) => { if (toText(value) === lapsed) throw new Error('expired') }
    const simulation = await network(12, { options: { ...counters, validators: { count } } })
    const [owner, reader] = simulation.nodes
    const key = fromText('/count/x')
    await simulation.settle(owner.put(key, fromText('9')))
    const seen = collect(reader, call => reader.overlay.watchValue(key, call))
    await simulation.run(seconds(2))
    lapsed = '9'
    expect(await outcomeOf(simulation, owner.get(key, { local: true }))).to.equal('NotFoundError')
    await simulation.settle(owner.put(key, fromText('1')))
    await simulation.run(seconds(2))
    expect(await outcomeOf(simulation, reader.get(key))).to.equal('1')
    expect(seen.map(toText)).to.deep.equal(['9', '1'])
  })

  for (const offset of [24, 72, -24]) {
    it(`loses nothing to a clock that is ${offset} hours off for two minutes, and writes again at once`, async () => {
      const simulation = await network(5)
      const [owner, reader] = simulation.nodes
      await simulation.settle(Promise.all([publish(owner, 'kept', 'before'), owner.provide(keyNamed('a'))]))
      owner.clock.offsetMs = hours(offset)
      await simulation.run(minutes(1))
      expect((await failure(simulation, publish(owner, 'kept', 'meanwhile'))).message).to.match(/clock is \d+\.0 hours (ahead|behind)/)
      await simulation.run(minutes(1))
      owner.clock.offsetMs = 0

      await simulation.settle(Promise.all([publish(owner, 'new', 'after'), owner.provide(keyNamed('b'))]))
      await simulation.run(minutes(1))
      expect(owner.status().records).to.include({ own: 4, unannounced: 0 })
      expect(await holdersOf(simulation, keyNamed('a'))).to.deep.equal({ holders: 5, cover: 5 })
      await simulation.run(hours(offset === 24 ? 26 : 1))
      expect(await outcomeOf(simulation, reader.get(signedKey(owner.id, 'kept')))).to.equal('before')
    })
  }

  for (const [name, goAway] of Object.entries({
    'was stopped': async (simulation, holder) => {
      await simulation.settle(simulation.leave(holder))
      return async () => await simulation.restart(holder)
    },
    'was out of reach': async (simulation, holder) => {
      simulation.partition([holder])
      return async () => {
        simulation.partition([])
        await simulation.run(seconds(20), () => holder.overlay.joined)
        return holder
      }
    }
  })) {
    it(`is listed at its new address by a holder that ${name} when it moved`, async () => {
      const simulation = await network(6)
      const provider = await addClient(simulation)
      await simulation.settle(provider.provide(keyNamed('a')))
      const comeBack = await goAway(simulation, simulation.nodes[1])
      simulation.readdress(provider, [fromText('new address')])
      await simulation.run(minutes(2))
      simulation.crash(provider)
      const holder = await comeBack()
      await simulation.run(seconds(15))
      const { value } = await simulation.settle(holder.call({ local: true }, call => holder.overlay.findProviders(keyNamed('a'), call).next()))
      expect(value.addresses.map(toText)).to.deep.equal(['new address'])
    })
  }

  it('is listed at its new address by a holder that was told of it just before it fetched the old one', async () => {
    const simulation = await network(4)
    const provider = await addClient(simulation)
    await simulation.settle(provider.provide(keyNamed('a')))
    const { holdings } = simulation.nodes[0].overlay.parts
    const placed = (await holdings.shelves.read('providers', pointOf(keyNamed('a')))).map(record => ({ record, family: 'providers', point: pointOf(record.key) }))
    const old = await holdings.authorsOf(placed.map(({ record }) => record))
    await holdings.drop('providers', placed)
    provider.host.announced = [fromText('new address')]
    provider.overlay.addressesChanged()
    await simulation.run(seconds(1))
    await holdings.admit(placed, old, 'inherited')
    expect((await holdings.authorsOf([placed[0].record]))[0].addresses.map(toText)).to.deep.equal(['new address'])
  })

  it('is found at its new address, for every key, 15 s after it reconnects', async () => {
    const simulation = await network(40)
    const [provider, reader] = simulation.nodes
    await simulation.settle(Promise.all(keysNamed(200).map(key => provider.provide(key))))
    simulation.readdress(provider, [fromText('new address')])
    await simulation.run(minutes(1), () => simulation.nodes.some(({ host }) => provider.host.isWiredTo(host)))
    await simulation.run(seconds(15))
    const firstOf = key => reader.call({}, call => reader.overlay.findProviders(key, call).next())
    const found = await simulation.settle(Promise.all(keysNamed(200).map(firstOf)))
    expect([...new Set(found.map(({ value }) => value.addresses.map(toText).join()))]).to.deep.equal(['new address'])
  })
})
