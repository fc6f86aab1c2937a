import { fromText, pointOf, toText } from '@shingle/overlay'
import { place, signBatch, signedKey } from '@shingle/overlay/internals'
import { hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, behindNat, collect, counters, coverOf, failure, keyNamed, network, outcomeOf, outsider, prefilled, publish } from '../support.ts'

const NOTE = fromText('/note/x')

/** The errors of each kind of read, for keys that the node does not hold. */
async function complaintsOf (simulation, node, owner) {
  const reads = [node.get(fromText('/note/none')), node.findProviders(keyNamed('none')), node.findPeer(owner.id.slice(0, -1) + '1', { fresh: true })]
  return await simulation.settle(Promise.all(reads.map(read => read.then(() => 'no error', ({ name, message }) => `${name}: ${message}`))))
}

describe('the grounds for "not found"', () => {
  for (const [kind, init] of Object.entries({ 'a client': { options: { clientMode: true } }, 'a node behind NAT': { wrap: behindNat }, 'a server': {} })) {
    it(`are lacking on ${kind} that has lost its network, from the first moment on, and its watches stay quiet (slow)`, async () => {
      const simulation = await network(12, { options: counters })
      const [owner] = simulation.nodes
      await simulation.settle(Promise.all([owner.put(NOTE, fromText('v')), owner.provide(keyNamed('a')), publish(owner, 'name', 'v')]))
      const node = await simulation.add(init)
      await simulation.run(minutes(1))
      const values = [NOTE, signedKey(owner.id, 'name')].map(key => collect(node, call => node.overlay.watchValue(key, call)))
      const providers = collect(node, call => node.overlay.watchProviders(keyNamed('a'), call))
      await simulation.run(seconds(5))

      simulation.partition([node])
      for (const complaint of await complaintsOf(simulation, node, owner)) expect(complaint).to.match(/^NoPeersError/)
      await simulation.run(minutes(2))
      for (const complaint of await complaintsOf(simulation, node, owner)) expect(complaint).to.match(/cut off from its network: it cannot reach any of the \d+ servers/)
      expect(node.status()).to.include({ mode: kind === 'a server' ? 'server' : 'client', joined: false }).and.have.property('cutOff')
      // As if it had been away until the records that it saw had expired.
      node.clock.offsetMs = hours(49)
      await simulation.run(minutes(10))
      expect(values.map(seen => seen.map(value => value && toText(value)))).to.deep.equal([['v'], ['v']])
      expect(providers.map(({ type }) => type)).to.deep.equal(['added'])

      node.clock.offsetMs = 0
      simulation.partition([])
      await simulation.run(minutes(1))
      expect(await outcomeOf(simulation, node.get(fromText('/note/none')))).to.equal('NotFoundError')
      expect(node.status()).not.to.have.property('cutOff')
    })
  }

  it('are lacking on a node that never reached its bootstrap peer, and on its client', async () => {
    const simulation = await network(3, { options: counters })
    const [hub, other] = simulation.nodes
    simulation.crash(hub)
    const node = await simulation.add({ contact: hub })
    await simulation.run(seconds(30))
    for (const complaint of await complaintsOf(simulation, node, other)) expect(complaint).to.match(/cannot reach the peer that it was told to join through/)
    const client = await addClient(simulation, { contact: node })
    for (const complaint of await complaintsOf(simulation, client, other)) expect(complaint).to.match(/^NoPeersError: None of the key's holders can tell/)
  })

  it('are there on a founder, and on the last server when the others have left with a word', async () => {
    const simulation = await network(1, { options: counters })
    const [founder] = simulation.nodes
    expect(await outcomeOf(simulation, founder.get(NOTE))).to.equal('NotFoundError')
    const guest = await simulation.add()
    await simulation.run(seconds(10))
    await simulation.settle(simulation.leave(guest))
    await simulation.run(seconds(10))
    expect(await outcomeOf(simulation, founder.findProviders(keyNamed('none')))).to.deep.equal([])
  })

  it('are not needed for what the survivor of a crash holds', async () => {
    const simulation = await network(2)
    const [owner, survivor] = simulation.nodes
    await simulation.settle(publish(owner, 'name', 'v'))
    simulation.crash(owner, 'refusing')
    await simulation.run(seconds(30))
    expect(await outcomeOf(simulation, survivor.get(signedKey(owner.id, 'name')))).to.equal('v')
    expect(await outcomeOf(simulation, survivor.get(signedKey(owner.id, 'other')))).to.equal('NoPeersError')
  })

  for (const offset of [-3, -24, 72]) {
    it(`are lacking on a reader whose clock is ${offset} hours off`, async () => {
      const simulation = await network(12, { options: counters })
      const [owner] = simulation.nodes
      for (const options of [{ clientMode: true }, {}]) {
        const reader = await simulation.add({ clockOffsetMs: hours(offset), options })
        await simulation.run(seconds(30))
        await simulation.settle(Promise.all([owner.put(NOTE, fromText('v')), owner.provide(keyNamed('a'))]))
        for (const read of [() => reader.get(NOTE), () => reader.findProviders(keyNamed('a')), () => reader.findPeer(owner.id, { fresh: true })]) {
          const { name, message } = await failure(simulation, read())
          expect([name, /this node's clock/.test(message)]).to.deep.equal(['ClockSkewError', true])
        }
        expect(reader.status().clockSkewMs ?? 0).to.be.closeTo(hours(offset), seconds(1))
      }
    })
  }

  it('are lacking on a reader whose clock is put right in the middle of a search', async () => {
    const simulation = await network(12)
    const [owner] = simulation.nodes
    const reader = await simulation.add({ clockOffsetMs: -hours(3), options: { clientMode: true } })
    await simulation.run(seconds(30))
    await simulation.settle(owner.provide(keyNamed('a')))
    const { searcher } = reader.overlay.parts.providers
    const ask = searcher.ask.bind(searcher)
    searcher.ask = async (...args) => {
      const failure = await ask(...args)
      reader.clock.offsetMs = 0
      reader.status()
      await new Promise(resolve => reader.clock.after(seconds(1), resolve))
      return failure
    }
    expect(await outcomeOf(simulation, reader.findProviders(keyNamed('a')))).to.equal('ClockSkewError')
  })

  it('are found through peers that the reader wrongly takes for members', async () => {
    const simulation = await prefilled(40)
    const reader = outsider(simulation, keyNamed('absent'))
    const { ring } = reader.overlay.parts
    const strangers = ring.peers.filter(({ id, isChosen }) => isChosen && !coverOf(simulation, keyNamed('absent')).some(member => member.id === id))
    ring.coverOf = () => strangers.slice(0, 8)
    // They have yet to hand over a withdrawal from a time when they were.
    const [record] = (await reader.overlay.parts.verifier.checkBatch(await signBatch(reader.overlay.parts.context, [keyNamed('absent')], 1, true))).records
    for (const { overlay } of simulation.nodes) await simulation.settle(overlay.parts.holdings.admit([place(record)], [], 'owner'))
    expect(await outcomeOf(simulation, reader.findProviders(keyNamed('absent')))).to.deep.equal([])
  })

  it('are not taken away by a holder whose own clock is wrong', async () => {
    const simulation = await network(6)
    const [wrong, reader] = simulation.nodes
    wrong.clock.offsetMs = hours(24)
    await simulation.run(minutes(1))
    await failure(simulation, wrong.provide(keyNamed('a')))
    expect(simulation.coverOf(pointOf(keyNamed('a')))).to.include(wrong)
    expect(await outcomeOf(simulation, reader.findProviders(keyNamed('a')))).to.deep.equal([])
  })
})
