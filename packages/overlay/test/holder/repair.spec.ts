import { distance, fromText, pointOf, scaleOf, toText } from '@shingle/overlay'
import { Traffic, hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, counters, coverOf, failure, holdersOf, keyNamed, network, outsider, prefilled } from '../support.ts'

describe('repair', () => {
  it('keeps records while nodes leave one straight after another, with only two holders each', async () => {
    const simulation = await network(16, { options: { replication: 2 } })
    const client = await addClient(simulation)
    await simulation.settle(Promise.all(Array.from({ length: 20 }, (_, i) => client.provide(keyNamed(i)))))
    for (const node of simulation.nodes.filter(node => node.serving).slice(2)) await simulation.settle(simulation.leave(node))
    await simulation.run(seconds(5))

    for (let i = 0; i < 20; i++) expect((await holdersOf(simulation, keyNamed(i))).holders, `key ${i}`).to.equal(2)
  })

  it('keeps a record whose holders all die, one by one', async () => {
    const simulation = await network(48, { experiments: { noRenewal: true } })
    const key = keyNamed('a')
    const provider = await addClient(simulation)
    await simulation.settle(provider.provide(key))
    for (const holder of coverOf(simulation, key)) {
      simulation.crash(holder)
      await simulation.run(minutes(1))
    }
    expect(await simulation.settle(outsider(simulation, key).findProviders(key))).to.deep.equal([provider.id])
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
