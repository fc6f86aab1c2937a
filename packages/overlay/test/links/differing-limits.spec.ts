import { fromText } from '@shingle/overlay'
import { expect } from 'chai'
import { minutes, seconds, uniformLatency } from '@shingle/sim'
import { addClient, ask, collect, failure, holdersOf, keyNamed, network } from '../support.ts'

const KiB = 1024
const validators = { note: () => {}, ranked: () => {} }
const selectors = { ranked: (_key, [a, b]) => Number(b.length > a.length) }
const USUAL = {}
const LARGE_VALUES = { valueBytes: 128 * KiB }
const SMALL_FRAMES = { frameBytes: 128 * KiB, valueBytes: 8 * KiB }
const HUGE = { frameBytes: 4096 * KiB, valueBytes: 512 * KiB }

/** One server for each set of limits. A frame over its receiver's limit fails the simulation. */
async function fleet (...groups) {
  const limits = groups.flatMap(([count, each]) => Array(count).fill(each))
  const simulation = await network(0, { latency: uniformLatency(10), options: { validators, selectors } })
  await simulation.grow(limits.length, { initOf: i => ({ options: { limits: limits[i] } }) })
  await simulation.run(seconds(30))
  return simulation
}

describe('size limits that differ between peers', () => {
  for (const limits of [LARGE_VALUES, SMALL_FRAMES, { keyBytes: 128, batchBytes: 128, addressBytes: 64 }]) {
    it(`lose no read while a fleet takes up ${JSON.stringify(limits)} one node at a time`, async () => {
      const simulation = await fleet([20, USUAL])
      const nodes = [...simulation.nodes]
      const keys = Array.from({ length: 20 }, (_, i) => keyNamed(i))
      await simulation.settle(Promise.all(keys.map(key => nodes[19].provide(key))))

      for (const i of nodes.keys()) {
        await simulation.settle(simulation.leave(nodes[i]))
        nodes[i] = await simulation.restart(nodes[i], { options: { limits } })
        await simulation.run(seconds(15))
        const found = await simulation.settle(Promise.all(keys.map((key, j) => nodes[(i + j) % 19].findProviders(key))))
        expect(found).to.deep.equal(keys.map(() => [nodes[19].id]))
      }
      expect(simulation.warnings).to.deep.equal([])
    })
  }

  for (const namespace of Object.keys(validators)) {
    const key = fromText(`/${namespace}/a`)

    it(`let every node read a large /${namespace} value that most holders take, while the others hold none of it`, async () => {
      const simulation = await fleet([5, LARGE_VALUES], [3, USUAL])
      const [writer] = simulation.nodes
      const value = new Uint8Array(100 * KiB).fill(1)
      await simulation.settle(writer.put(key, fromText('stale')))
      await simulation.settle(writer.put(key, value))
      await simulation.run(minutes(20))

      expect(await holdersOf(simulation, key, 'value', record => record.value.length === value.length)).to.deep.equal({ holders: 5, cover: 8 })
      for (const node of simulation.nodes) {
        for (const verify of ['auto', 'always', 'never']) expect((await simulation.settle(node.get(key, { verify }))).length).to.equal(value.length)
      }
    })

    it(`name frameBytes to a reader that cannot be sent the newest /${namespace} value`, async () => {
      const simulation = await fleet([6, HUGE], [2, SMALL_FRAMES])
      const client = await addClient(simulation, { options: { limits: SMALL_FRAMES } })
      await simulation.settle(simulation.nodes[0].put(key, fromText('stale')))
      await simulation.settle(simulation.nodes[0].put(key, new Uint8Array(300 * KiB)))
      await simulation.run(minutes(20))

      for (const node of [simulation.nodes[7], client]) {
        for (const verify of ['auto', 'always', 'never']) {
          expect(await failure(simulation, node.get(key, { verify }))).to.include({ name: 'LimitExceededError', limit: 'frameBytes' })
        }
      }
      expect((await simulation.settle(simulation.nodes[1].get(key))).length).to.equal(300 * KiB)
    })
  }

  for (const [limit, most, bytes] of [['valueBytes', USUAL, 100 * KiB], ['frameBytes', SMALL_FRAMES, 300 * KiB]]) {
    it(`fail a put by the name of ${limit} when most holders would not take it`, async () => {
      const simulation = await fleet([3, HUGE], [5, most])
      const client = await addClient(simulation, { options: { limits: HUGE } })
      for (const node of [simulation.nodes[0], client]) {
        expect(await failure(simulation, node.put(fromText('/note/a'), new Uint8Array(bytes)))).to.include({ name: 'LimitExceededError', limit })
      }
    })
  }

  it('show a large value to a watcher on a holder that does not take it', async () => {
    const simulation = await fleet([6, LARGE_VALUES], [2, USUAL])
    const watcher = simulation.nodes[7]
    const key = fromText('/ranked/a')
    const seen = collect(watcher, call => watcher.overlay.watchValue(key, call))
    await simulation.run(seconds(1))
    await simulation.settle(simulation.nodes[0].put(key, new Uint8Array(100 * KiB)))
    await simulation.run(seconds(2))
    expect(seen.map(value => value.length)).to.deep.equal([100 * KiB])
  })

  it('cost a long key only itself, and not its batch', async () => {
    const long = { keyBytes: 2 * KiB, batchBytes: 64 * KiB }
    const simulation = await fleet([1, long], [5, { batchBytes: 512 }])
    const [provider, reader] = simulation.nodes
    const keys = [new Uint8Array(KiB), ...Array.from({ length: 200 }, (_, i) => keyNamed(i))]
    const errors = await simulation.settle(provider.call({}, call => provider.overlay.provideAll(keys, call)))

    expect(errors.map(error => error?.limit)).to.deep.equal(['keyBytes', ...Array(200).fill(undefined)])
    expect(await simulation.settle(reader.findProviders(keyNamed(199)))).to.deep.equal([provider.id])
  })

  it('page and repair within the smaller frame', async () => {
    const simulation = await fleet([3, HUGE])
    const [server] = simulation.nodes
    const key = keyNamed('popular')
    for (let i = 0; i < 120; i++) {
      const provider = await addClient(simulation, { wrap: host => Object.assign(host, { announced: [new Uint8Array(2 * KiB).fill(i)] }) })
      await simulation.settle(provider.provide(key))
      await simulation.settle(simulation.leave(provider))
    }
    const client = await addClient(simulation, { options: { limits: SMALL_FRAMES } })
    expect(await simulation.settle(client.findProviders(key))).to.have.length(120)

    const joiner = await simulation.add({ contact: server, options: { limits: SMALL_FRAMES } })
    await simulation.run(seconds(30))
    expect(await simulation.settle(joiner.findProviders(key, { local: true }))).to.have.length(120)
  })

  it('leave a server with many addresses in the ring, and findable at those that fit', async () => {
    const simulation = await fleet([4, { addressBytes: 128 }])
    const announced = [1, 2, 3].map(i => new Uint8Array(60).fill(i))
    const roomy = await simulation.add({ wrap: host => Object.assign(host, { announced }) })
    await simulation.run(seconds(30))
    const joiner = await simulation.add({ contact: simulation.nodes[0], options: { limits: { addressBytes: 128 } } })
    await simulation.run(seconds(30))

    expect(simulation.nodes.map(node => node.status().neighbours)).to.deep.equal(Array(6).fill(5))
    for (const fresh of [false, true]) expect((await simulation.settle(joiner.findPeer(roomy.id, { fresh }))).addresses).to.deep.equal(announced.slice(0, 2))
  })

  it('are unlike a setting that must be shared, which is named for as long as the other peer keeps trying', async () => {
    const simulation = await fleet([2, USUAL])
    const [usual] = simulation.nodes
    const odd = await simulation.add({ contact: usual, options: { replication: 9 } })
    for (let i = 0; i < 20; i++) {
      await simulation.run(seconds(25))
      expect([usual, odd].map(node => node.status().lastMismatch?.split(' ')[0]), `round ${i}`).to.deep.equal(['"replication"', '"replication"'])
    }
    simulation.crash(odd)
    await simulation.run(seconds(40))
    expect(usual.status()).to.not.have.property('lastMismatch')
  })

  for (const value of ['0', '1e9', 'many', '']) {
    it(`are not believed when a peer gives frameBytes as "${value}"`, async () => {
      const simulation = await fleet([1, USUAL])
      const [server] = simulation.nodes
      const other = await addClient(simulation)
      const settings = other.overlay.parts.context.config.settings.map(ours => ours.name === 'limits.frameBytes' ? { ...ours, value } : ours)
      await ask(simulation, other, server, { hello: { index: 0, addresses: [], settings, introduction: false, contacts: [] } })
      expect(server.status().lastMismatch).to.contain('"limits.frameBytes"')
    })
  }
})
