import { distance, fromText, pointOf, scaleOf, toText } from '@shingle/overlay'
import { newQuery, signBatch } from '@shingle/overlay/internals'
import { expect } from 'chai'
import { MemoryStore, RingObserver, Traffic, hours, minutes, seconds, uniformLatency } from '../src/index.ts'
import { addClient, collect, coverOf, failure, holdersOf, keyNamed, network, outsider, prefilled } from './support.ts'

const counters = {
  validators: { count: (_key, value) => { if (!/^\d+$/.test(toText(value))) throw new Error('not a number') }, note: () => {} },
  selectors: { count: (_key, values) => values.map(toText).map(Number).indexOf(Math.max(...values.map(toText).map(Number))) }
}

describe('provider records', () => {
  it('reaches the whole cover, with real signatures', async () => {
    const simulation = await prefilled(40, { standIns: undefined })
    const key = keyNamed('a')
    await simulation.settle(outsider(simulation, key).provide(key))
    await simulation.run(seconds(1))
    const { holders, cover } = await holdersOf(simulation, key)
    expect(holders).to.equal(cover).and.at.least(10)
  })

  it('reaches the whole cover just after some nodes have raised their r', async () => {
    const simulation = await network(70, { seed: 1, standIns: 'signatures and codec', settleMs: minutes(1) })
    expect(new Set(simulation.nodes.map(node => node.status().replication))).to.deep.equal(new Set([10, 11]))
    const keys = Array.from({ length: 300 }, (_, i) => keyNamed(i))
    await simulation.settle(Promise.all(keys.map(key => simulation.anyNode().provide(key))))
    await simulation.run(900)
    expect(await new RingObserver(simulation.nodes).keysHeld(keys.map(bytes => ({ kind: 'provider', bytes })))).to.include({ onWholeCover: 1 })
  })

  it('sends calls made together in a few signed batches', async () => {
    const simulation = await prefilled(40)
    const traffic = new Traffic(simulation.network)
    const [provider, reader] = simulation.nodes
    await simulation.settle(Promise.all(Array.from({ length: 1000 }, (_, i) => provider.provide(keyNamed(i)))))
    expect(traffic.application).to.be.below(1500)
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

  it('stores large batches one at a time, and a small write in between', async () => {
    const simulation = await network(3, { latency: uniformLatency(100) })
    const [provider, holder] = simulation.nodes
    const { store } = holder
    const write = store.write.bind(store)
    const writing = new Set()
    let most = 0
    store.write = async changes => {
      most = Math.max(most, writing.add(changes).size)
      await new Promise(resolve => simulation.clock.after(5, resolve))
      writing.delete(changes)
      await write(changes)
    }
    const bulk = Promise.all(Array.from({ length: 4 * 256 }, (_, i) => provider.provide(keyNamed(i))))
    await simulation.run(seconds(1), () => most > 0)
    await simulation.settle(Promise.all([bulk, provider.provide(keyNamed('small'))]))
    await simulation.run(seconds(1))
    expect(most).to.equal(2)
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

  it('lasts while its owner renews it, also over a restart, and expires when the owner is gone', async () => {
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

  it('pages through many providers, each once', async () => {
    const simulation = await prefilled(250)
    const key = keyNamed('popular')
    const reader = outsider(simulation, key)
    const providers = simulation.nodes.filter(node => node !== reader).slice(0, 230)
    await simulation.settle(Promise.all(providers.map(node => node.provide(key))))
    await simulation.run(seconds(1))
    let answers = 0
    await simulation.settle(reader.findProviders(key, { onEvent: () => answers++ }, 5))
    expect(answers).to.equal(1)
    for (const verify of ['auto', 'always']) expect(await simulation.settle(reader.findProviders(key, { verify }))).to.have.members(providers.map(({ id }) => id))
  })

  it('keeps the long-standing providers of a full key against a crowd, and lets a newcomer in', async () => {
    const simulation = await prefilled(40, { options: { limits: { providersPerKey: 10 } }, experiments: { noRenewal: true } })
    const key = keyNamed('full')
    const [veterans, crowd, newcomer] = [simulation.nodes.slice(0, 9), simulation.nodes.slice(9, 38), simulation.nodes[38]]
    for (const group of [veterans, crowd, [newcomer]]) {
      await simulation.settle(Promise.all(group.map(node => node.provide(key))))
      await simulation.run(hours(1.5))
    }
    expect(await simulation.settle(simulation.nodes[39].findProviders(key, { verify: 'always' }))).to.have.members([...veterans, newcomer].map(({ id }) => id))
  })

  it('does not believe a writer who says that it has long stood at a key', async () => {
    const simulation = await prefilled(4)
    const [writer, holder] = simulation.nodes
    const { context, links } = writer.overlay.parts
    const key = keyNamed('a')
    const { shared } = await signBatch(context, [key], context.clock.now(), false)
    const write = { records: [{ ...shared, key, since: 1 }], authors: [], handOver: true }
    await simulation.settle(links.calls.ask(links.peers.get(holder.id), { type: 'query', query: newQuery('write', pointOf(key), { write, poll: 'self' }) }))
    const [{ since }] = await holder.overlay.parts.holdings.read('providers', pointOf(key), key)
    expect(context.clock.now() - since).to.be.closeTo(hours(1), seconds(1))
  })

  it('repairs the end of a segment that reaches further than those on either side', async () => {
    const simulation = await prefilled(60)
    const partsOf = node => node.overlay.parts
    const endOf = ({ offset }, { ring }) => offset + ring.length
    const byId = id => simulation.nodes.find(node => node.id === id)
    const longer = scaleOf(54, undefined)
    const node = simulation.nodes.find(node => endOf(partsOf(node).ring.at(1), partsOf(byId(partsOf(node).ring.at(1).id))) < 0.95 * longer.reach)
    const { context, ring, holdings, sizing } = partsOf(node)
    sizing.review = () => {}
    context.self.scale = longer
    ring.update()
    const key = Array.from({ length: 5000 }, (_, i) => keyNamed(i)).find(key => ring.covers(pointOf(key)) && distance(node.position, pointOf(key)) > 0.96 * longer.reach)
    await simulation.settle(outsider(simulation, key).provide(key))
    await simulation.run(seconds(40))
    await holdings.drop('providers', (await holdings.read('providers', pointOf(key), key)).map(record => ({ record, point: pointOf(key) })))
    const { holders, cover } = await holdersOf(simulation, key)
    expect(holders).to.equal(cover - 1)

    await simulation.run(minutes(3))
    expect(await holdersOf(simulation, key)).to.deep.equal({ holders: cover, cover })
  })

  it('repairs a difference at a cost that follows the difference, not the store', async () => {
    const simulation = await network(3)
    const [provider, , behind] = simulation.nodes
    await simulation.settle(provider.call({}, call => provider.overlay.provideAll(Array.from({ length: 6000 }, (_, i) => keyNamed(i)), call)))
    await simulation.run(minutes(1))
    behind.store.full = true
    await simulation.settle(provider.provide(keyNamed('missed')))
    await simulation.run(seconds(1))
    behind.store.full = false
    const traffic = new Traffic(simulation.network, true)
    await simulation.run(minutes(1))

    expect((await holdersOf(simulation, keyNamed('missed'))).holders).to.equal(3)
    expect(traffic.copiedBytes).to.be.within(100, 2000)
    expect(traffic.byKind.get('list')).to.be.below(20)
  })
})

describe('values', () => {
  it('never lets an older value replace a newer one', async () => {
    const simulation = await prefilled(20, { options: counters })
    const [a, b, reader] = simulation.nodes
    const key = fromText('/count/x')
    await simulation.settle(a.put(key, fromText('5')))
    expect((await failure(simulation, b.put(key, fromText('4')))).name).to.equal('SupersededError')
    await simulation.settle(b.put(key, fromText('5')))
    expect(toText(await simulation.settle(reader.get(key)))).to.equal('5')
  })

  it('lets a writer whose clock is behind overwrite where there is no selector, and renewal does not undo it', async () => {
    const simulation = await network(4, { options: counters })
    const [a, b, reader] = simulation.nodes
    const key = fromText('/note/x')
    b.clock.offsetMs = -minutes(40)
    await simulation.settle(a.put(key, fromText('first')))
    await simulation.settle(b.put(key, fromText('second')))
    await simulation.run(hours(50))
    expect(toText(await simulation.settle(reader.get(key)))).to.equal('second')
    expect(a.status().records.own).to.equal(0)
  })

  it('names what is wrong with a put', async () => {
    const simulation = await prefilled(4, { options: counters })
    const [node, other] = simulation.nodes
    for (const [key, value, name, words] of [
      ['/nope/x', '1', 'UnknownNamespaceError', '"nope"'],
      ['/constructor/x', '1', 'UnknownNamespaceError', '"constructor"'],
      ['bare', '1', 'UnknownNamespaceError', 'no namespace'],
      ['/count/x', 'one', 'InvalidRecordError', 'not a number'],
      [`/signed/${other.id}/x`, '1', 'InvalidRecordError', 'only the peer named'],
      ['/pk/x', '1', 'InvalidRecordError', '/pk/x'],
      ['/note/x', 'x'.repeat(65_537), 'LimitExceededError', 'limits.valueBytes'],
      [`/note/${'x'.repeat(512)}`, '1', 'LimitExceededError', 'limits.keyBytes']
    ]) {
      const error = await failure(simulation, node.put(fromText(key), fromText(value)))
      expect([error.name, error.message.includes(words)], error.message).to.deep.equal([name, true])
    }
  })

  it('passes a write on through peers that lack the namespace, and repairs them once they gain it', async () => {
    const simulation = await prefilled(8)
    const [writer, holder, late] = simulation.nodes
    const key = fromText('/note/x')
    writer.overlay.parts.namespaces.validators.note = () => {}
    expect((await failure(simulation, writer.put(key, fromText('a')))).name).to.equal('UnknownNamespaceError')
    holder.overlay.parts.namespaces.validators.note = () => {}
    await simulation.settle(writer.put(key, fromText('b')))
    expect(toText(await simulation.settle(holder.get(key)))).to.equal('b')

    late.overlay.parts.namespaces.validators.note = () => {}
    expect(toText(await simulation.settle(late.get(key)))).to.equal('b')
    await simulation.run(seconds(5))
    expect((await holdersOf(simulation, key, 'value')).holders).to.equal(3)
  })

  it('fails only the record whose validator hangs', async () => {
    const simulation = await prefilled(4, { options: { validators: { slow: (_key, value) => value[0] === 0 ? new Promise(() => {}) : undefined } } })
    const [node] = simulation.nodes
    const hanging = failure(simulation, Promise.all([node.put(fromText('/slow/a'), Uint8Array.of(0)), node.put(fromText('/slow/b'), Uint8Array.of(1))]))
    expect((await hanging).message).to.contain('limits.validatorMs')
    expect((await holdersOf(simulation, fromText('/slow/b'), 'value')).holders).to.equal(4)
  })

  it('reports no majority when the holders are split', async () => {
    const simulation = await prefilled(6, { options: counters })
    const key = fromText('/note/x')
    const reader = await addClient(simulation)
    await simulation.settle(simulation.nodes[0].put(key, fromText('old')))
    await simulation.run(seconds(1))
    for (const node of simulation.nodes.slice(3, 6)) node.store.full = true
    await simulation.settle(simulation.nodes[0].put(key, fromText('new')).catch(() => {}))
    expect((await failure(simulation, reader.get(key))).name).to.equal('NoMajorityError')
  })

  it('mends a stale holder when a read meets it', async () => {
    const simulation = await prefilled(40, { options: counters, experiments: { fixedPeriods: { watchMs: hours(9), probeMs: hours(9) } } })
    await simulation.run(seconds(5))
    const key = fromText('/count/x')
    const stale = coverOf(simulation, key)[3]
    stale.store.full = true
    await simulation.settle(simulation.nodes[0].put(key, fromText('1')))
    await simulation.run(seconds(2))
    stale.store.full = false
    const before = await holdersOf(simulation, key, 'value')
    await simulation.settle(outsider(simulation, key).get(key, { verify: 'always' }))
    await simulation.run(seconds(3))
    expect([before.holders, (await holdersOf(simulation, key, 'value')).holders]).to.deep.equal([before.cover - 1, before.cover])
  })
})

describe('storage limits', () => {
  it("refuses one author's excess by name, and serves another as before", async () => {
    const simulation = await prefilled(4, { options: { ...counters, limits: { authorBytes: 10_000 } } })
    const [greedy, modest] = simulation.nodes
    await simulation.settle(greedy.put(fromText('/note/1'), new Uint8Array(6000)))
    expect(await failure(simulation, greedy.put(fromText('/note/2'), new Uint8Array(6000)))).to.include({ name: 'LimitExceededError', limit: 'authorBytes' })
    await simulation.settle(greedy.put(fromText('/note/1'), new Uint8Array(6001)))
    await simulation.settle(modest.put(fromText('/note/2'), new Uint8Array(6000)))
  })

  it('refuses by name when the store is full', async () => {
    const simulation = await prefilled(4, { options: { ...counters, limits: { storeBytes: 20_000 } } })
    expect(await failure(simulation, simulation.nodes[0].put(fromText('/note/1'), new Uint8Array(30_000)))).to.include({ limit: 'storeBytes' })
  })

  it('fails a write on full disks, and keeps what was stored', async () => {
    const simulation = await network(4)
    const client = await addClient(simulation)
    await simulation.settle(client.provide(keyNamed('before')))
    await simulation.run(seconds(1))
    for (const node of simulation.nodes) node.store.full = node !== client
    const { held } = simulation.nodes[0].status().records
    expect((await failure(simulation, client.provide(keyNamed('after')))).name).to.equal('StorageError')
    expect(simulation.nodes[0].status().records.held).to.equal(held)
    expect(await simulation.settle(simulation.nodes[0].findProviders(keyNamed('before')))).to.deep.equal([client.id])
  })

  it('does not fetch again and again what it has refused', async () => {
    const simulation = await network(3, { options: counters })
    const small = await simulation.add({ options: { limits: { authorBytes: 1000 } } })
    await simulation.run(seconds(10))
    await simulation.settle(simulation.nodes[0].put(fromText('/note/big'), new Uint8Array(20_000)))
    const traffic = new Traffic(simulation.network)
    await simulation.run(hours(2))
    expect(small.status().records.bytes).to.be.below(5000)
    expect(traffic.copiedBytes).to.be.within(20_000, 70_000)
  })
})

describe('watching', () => {
  it('reports the present providers and then each change, also after its member dies', async () => {
    const simulation = await prefilled(60)
    const key = keyNamed('a')
    const [watcher, first, second] = simulation.nodes.filter(node => !coverOf(simulation, key).includes(node))
    await simulation.settle(first.provide(key))
    const seen = collect(watcher, call => watcher.overlay.watchProviders(key, call))
    const changes = () => seen.map(({ type, id }) => [type, id])
    await simulation.run(seconds(45))
    await simulation.settle(second.provide(key))
    await simulation.run(500)
    expect(changes()).to.deep.equal([['added', first.id], ['added', second.id]])

    simulation.crash(coverOf(simulation, key).find(member => member.overlay.parts.links.peers.get(watcher.id)?.watches > 0))
    await simulation.settle(first.withdraw(key))
    await simulation.run(seconds(40))
    expect(changes().slice(2)).to.deep.equal([['removed', first.id]])
  })

  it('follows signed and voted values, and their removal', async () => {
    const simulation = await prefilled(30, { options: counters })
    const [watcher, author] = simulation.nodes
    const keys = [fromText(`/signed/${author.id}/x`), fromText('/note/x')]
    const seen = keys.map(key => collect(watcher, call => watcher.overlay.watchValue(key, call)))
    for (const text of ['one', 'two']) {
      for (const key of keys) await simulation.settle(author.put(key, fromText(text)))
      await simulation.run(seconds(3))
    }
    await simulation.settle(author.call({}, call => author.overlay.unpublish('x', call)))
    await simulation.run(seconds(3))
    expect(seen.map(values => values.map(value => value && toText(value)))).to.deep.equal([['one', 'two', undefined], ['one', 'two']])
  })

  it('bounds the watches of one peer', async () => {
    const simulation = await network(1, { options: { limits: { watches: 2 } } })
    const client = await addClient(simulation)
    const seen = [0, 1, 2].map(i => collect(client, call => client.overlay.watchProviders(keyNamed(i), call)))
    await simulation.run(seconds(10))
    expect(seen.flat().map(error => error.limit)).to.deep.equal(['watches'])
  })
})
