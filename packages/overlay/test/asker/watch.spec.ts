import { fromText, toText } from '@shingle/overlay'
import { seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, collect, counters, coverOf, keyNamed, network, prefilled } from '../support.ts'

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
