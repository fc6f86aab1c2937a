import { fromText } from '@shingle/overlay'
import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { isGone } from '../../src/presence/rounds.ts'
import { addClient, addProviders, behindNat, collect, keyNamed, keysNamed, outsider, prefilled, providersOf } from '../support.ts'

const key = keyNamed('file')
const idsOf = peers => peers.map(({ id }) => id)

/** The ways in which a provider ends, and how long after it the order must be right. */
const ENDS = {
  stopped: { end: (simulation, node) => simulation.settle(simulation.leave(node)), afterMs: seconds(5) },
  'been killed': { end: (simulation, node) => simulation.crash(node, 'refusing'), afterMs: seconds(5) },
  'fallen silent': { end: (simulation, node) => simulation.crash(node, 'silent'), afterMs: seconds(60) }
}

for (const size of [3, 150]) {
  describe(`providers among ${size} servers`, () => {
    let simulation, reader
    beforeEach(async () => {
      simulation = await prefilled(size)
      reader = await addClient(simulation)
    })

    for (const [how, { end, afterMs }] of Object.entries(ENDS)) {
      it(`come before those that have ${how}, whether or not the key was read meanwhile`, async () => {
        const unread = keyNamed('unread')
        const providers = await addProviders(simulation, key, 15)
        await simulation.settle(Promise.all(providers.map(node => node.provide(unread))))
        await simulation.run(seconds(5))
        expect((await providersOf(simulation, reader, key)).map(({ alive }) => alive)).to.deep.equal(providers.map(() => true))
        const gone = providers.splice(3)
        for (const node of gone) await end(simulation, node)
        await simulation.run(afterMs)

        for (const read of [key, unread]) {
          const found = await providersOf(simulation, reader, read)
          expect(found.map(({ alive }) => alive)).to.deep.equal([...providers.map(() => true), ...gone.map(() => false)])
          expect(idsOf(found.slice(0, 3))).to.have.members(idsOf(providers))
        }
      })

      it(`leave a watch when they have ${how}, and join it again when they return`, async () => {
        const [stays, goes] = await addProviders(simulation, key, 2)
        const seen = collect(reader, call => reader.overlay.watchProviders(key, call))
        await simulation.run(seconds(12))
        expect(idsOf(seen.splice(0))).to.have.members([stays.id, goes.id])

        await end(simulation, goes)
        await simulation.run(afterMs)
        expect(seen.splice(0).map(({ type, id, alive }) => [type, id, alive])).to.deep.equal([['removed', goes.id, false]])

        await simulation.run(minutes(5))
        const back = await simulation.restart(goes, { options: { clientMode: true }, contact: simulation.nodes.find(node => node.serving) })
        await simulation.run(seconds(5))
        expect(seen.at(-1)).to.deep.include({ type: 'added', id: goes.id, addresses: back.host.addresses() })
        expect(seen.filter(({ type }) => type !== 'added')).to.deep.equal([])
      })
    }

    it('share the first place', async () => {
      await addProviders(simulation, key, 8)
      const firsts = []
      while (firsts.length < 12) firsts.push(...await providersOf(simulation, await addClient(simulation), key, 1))
      expect(new Set(idsOf(firsts)).size).to.be.at.least(4)
    })

    it('are alive behind NAT, and as servers', async () => {
      const hidden = await addProviders(simulation, key, 2, { wrap: behindNat })
      await simulation.settle(simulation.nodes[1].provide(key))
      await simulation.run(minutes(10))
      const found = await providersOf(simulation, reader, key)
      expect(found.map(({ id, alive }) => [id, alive])).to.have.deep.members([...hidden, simulation.nodes[1]].map(({ id }) => [id, true]))
    })

    it('have a changed address reported to a watch within 5 s', async () => {
      const [provider] = await addProviders(simulation, key, 1)
      const seen = collect(reader, call => reader.overlay.watchProviders(key, call))
      await simulation.run(seconds(12))
      const addresses = [fromText(`site ${provider.host.site} host moved at 1`)]
      provider.host.announced = addresses
      provider.overlay.addressesChanged()
      await simulation.run(seconds(5))
      expect(seen.map(({ type }) => type)).to.deep.equal(['added', 'added'])
      expect(seen[1].addresses).to.deep.equal(addresses)
    })
  })
}

describe('a key with 200 providers that are gone', () => {
  for (const state of ['refusing', 'silent']) {
    it(`gives a live one first, within a second of its first read, if they are ${state} (slow)`, async () => {
      const simulation = await prefilled(100)
      const providers = await addProviders(simulation, key, 203)
      const reader = outsider(simulation, key)
      for (const node of providers.splice(3)) simulation.crash(node, state)
      await simulation.run(seconds(60))

      const startedAt = simulation.clock.elapsed()
      const [first] = await providersOf(simulation, reader, key, 1)
      expect(simulation.clock.elapsed() - startedAt).to.be.below(seconds(1))
      expect(idsOf(providers)).to.include(first.id)
      expect((await providersOf(simulation, reader, key)).map(({ alive }) => alive)).to.deep.equal([true, true, true, ...Array(200).fill(false)])
    })
  }
})

describe('knowing who is there', () => {
  it('costs nothing while nobody reads, however many keys a peer provides', async () => {
    const simulation = await prefilled(40)
    const [provider] = await addProviders(simulation, key, 1)
    await simulation.settle(provider.call({}, call => provider.overlay.provideAll(keysNamed(500), call)))
    await providersOf(simulation, simulation.nodes[0], key, Infinity, { fresh: true })
    await simulation.run(minutes(1))
    const sent = new Set()
    simulation.network.onSend = (_from, _to, { body = {} }) => Object.keys(body).forEach(kind => body[kind] !== undefined && sent.add(kind))
    await simulation.run(minutes(10))
    expect([...sent]).to.include('probe').and.not.include('seek').and.not.include('challenge').and.not.include('presenceNews')
  })

  it('takes a peer for gone on the word of all its cover, or of most in the last round, and never against our own link', () => {
    const replies = { asked: 9, absent: 9, isAbsentHere: true, isLastRound: false }
    const cases = [{}, { absent: 8 }, { absent: 5, isLastRound: true }, { absent: 4, isLastRound: true }, { isAbsentHere: false, isLastRound: true }]
    expect(cases.map(change => isGone({ ...replies, ...change }))).to.deep.equal([true, false, true, false, false])
  })
})
