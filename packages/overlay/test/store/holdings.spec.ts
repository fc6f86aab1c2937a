import { fromText, pointOf } from '@shingle/overlay'
import { newQuery, signBatch } from '@shingle/overlay/internals'
import { hours, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, counters, failure, holdersOf, keyNamed, network, prefilled } from '../support.ts'

describe('what a holder keeps', () => {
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

  it('fails only the record whose validator hangs', async () => {
    const simulation = await prefilled(4, { options: { validators: { slow: (_key, value) => value[0] === 0 ? new Promise(() => {}) : undefined } } })
    const [node] = simulation.nodes
    const hanging = failure(simulation, Promise.all([node.put(fromText('/slow/a'), Uint8Array.of(0)), node.put(fromText('/slow/b'), Uint8Array.of(1))]))
    expect((await hanging).message).to.contain('limits.validatorMs')
    expect((await holdersOf(simulation, fromText('/slow/b'), 'value')).holders).to.equal(4)
  })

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
})
