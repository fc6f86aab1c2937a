import { seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, addProviders, keyNamed, outsider, prefilled } from '../support.ts'

describe('a read', () => {
  it('loses only the one record whose signature it refuses, wherever in the answer that is', async () => {
    const simulation = await prefilled(8)
    const key = keyNamed('popular')
    const ids = (await addProviders(simulation, key, 5)).map(({ id }) => id)
    const reader = await addClient(simulation)
    const { verifier } = reader.overlay.parts
    const answersRead = verifier.answersRead.bind(verifier)
    for (const refused of ids) {
      verifier.answersRead = async (record, query) => record.author !== refused && await answersRead(record, query)
      expect(await simulation.settle(reader.findProviders(key))).to.have.members(ids.filter(id => id !== refused))
    }
  })

  it('pages through many providers, each once (slow)', async () => {
    const simulation = await prefilled(250)
    const key = keyNamed('popular')
    const reader = outsider(simulation, key)
    const providers = simulation.nodes.filter(node => node !== reader).slice(0, 230)
    await simulation.settle(Promise.all(providers.map(node => node.provide(key))))
    // The first read has its holder find out who is there.
    await simulation.settle(reader.findProviders(key, {}, 5))
    await simulation.run(seconds(1))
    let answers = 0
    await simulation.settle(reader.findProviders(key, { onEvent: () => answers++ }, 5))
    expect(answers).to.equal(1)
    for (const verify of ['auto', 'always']) expect(await simulation.settle(reader.findProviders(key, { verify }))).to.have.members(providers.map(({ id }) => id))
  })
})
