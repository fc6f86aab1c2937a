import { seconds } from '@shingle/sim'
import { expect } from 'chai'
import { keyNamed, outsider, prefilled } from '../support.ts'

describe('a read', () => {
  it('pages through many providers, each once (slow)', async () => {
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
})
