import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, addProviders, coverOf, keyNamed, prefilled, providersOf } from '../support.ts'

const key = keyNamed('room')
const PLACES = 20
const idsOf = peers => peers.map(({ id }) => id)

for (const size of [3, 60]) {
  describe(`a full key among ${size} servers`, () => {
    let simulation, reader
    beforeEach(async () => {
      simulation = await prefilled(size, { options: { limits: { providersPerKey: PLACES } } })
      reader = await addClient(simulation)
    })

    for (const state of ['refusing', 'silent']) {
      it(`gives up ${state} providers before any that lives`, async () => {
        const providers = await addProviders(simulation, key, PLACES)
        for (const node of providers.splice(5)) simulation.crash(node, state)
        await simulation.run(seconds(60))
        providers.push(...await addProviders(simulation, key, 15))
        await simulation.run(seconds(30))
        expect(idsOf(await providersOf(simulation, reader, key))).to.have.members(idsOf(providers))
      })
    }

    it('lists each provider whose call resolves, and keeps those of long standing through a crowd of live ones', async () => {
      const old = await addProviders(simulation, key, 5)
      await simulation.run(minutes(90))
      for (let i = 0; i < 3 * PLACES; i++) {
        const [newcomer] = await addProviders(simulation, key, 1)
        expect(idsOf(await providersOf(simulation, reader, key))).to.include(newcomer.id)
      }
      await simulation.run(seconds(30))
      expect(idsOf(await providersOf(simulation, reader, key))).to.have.length(PLACES).and.include.members(idsOf(old))
    })
  })
}

describe("a holder's disk", () => {
  it('takes as many bytes for the sixtieth provider of a key as for the tenth', async () => {
    const simulation = await prefilled(3)
    const [{ store }] = coverOf(simulation, key)
    async function costOfNext (before) {
      await addProviders(simulation, key, before)
      const client = await addClient(simulation)
      await simulation.run(seconds(20))
      const written = store.writtenBytes
      await simulation.settle(client.provide(key))
      await simulation.run(seconds(1))
      return store.writtenBytes - written
    }
    const [tenth, sixtieth] = [await costOfNext(9), await costOfNext(49)]
    expect(tenth).to.be.above(100)
    expect(sixtieth).to.be.closeTo(tenth, 20)
  })
})
