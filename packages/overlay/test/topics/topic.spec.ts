import { TopicLinks, hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { toDial } from '../../src/topics/choice.ts'
import { addClient, addProviders, holdersOf, keyNamed, network, prefilled } from '../support.ts'

const KEY = keyNamed('topic')

async function topicOf (size, maxPeers = 16, simulation = undefined) {
  simulation ??= await prefilled(12)
  const links = new TopicLinks(simulation.clock, KEY)
  const nodes = []
  while (nodes.length < size) nodes.push(await addClient(simulation))
  const topics = await simulation.settle(Promise.all(nodes.map(node => links.join(node, maxPeers))))
  await simulation.run(seconds(5))
  return { simulation, links, nodes, topics }
}

const idsIn = topic => topic.peers.map(({ id }) => id)
const idsOf = nodes => nodes.map(({ id }) => id)

describe('a topic', () => {
  it('lists every other member, dials no more than it is told to, and is connected', async () => {
    const { simulation, links, nodes, topics } = await topicOf(12, 2)
    await simulation.run(seconds(10))
    for (const [i, topic] of topics.entries()) expect(idsIn(topic)).to.have.members(idsOf(nodes.toSpliced(i, 1)))
    for (const { id } of nodes) expect([...links.pairs].filter(([dialler]) => dialler === id).length).to.be.at.most(2)
    expect(links.groups).to.equal(1)
  })

  it('drops a member that leaves in 5 seconds and one that crashes in 60, stays connected, and takes both back', async () => {
    const { simulation, links, nodes, topics } = await topicOf(8, 2)
    const others = topics.slice(2)
    topics[0].leave()
    await simulation.run(seconds(5))
    for (const topic of others) expect(idsIn(topic)).to.have.length(6).and.not.include(nodes[0].id)
    simulation.crash(nodes[1])
    await simulation.run(seconds(60))
    for (const topic of others) expect(idsIn(topic)).to.have.length(5).and.not.include(nodes[1].id)
    expect(links.groups).to.equal(1)

    for (const node of [nodes[0], await simulation.restart(nodes[1], { contact: simulation.nodes[0] })]) await simulation.settle(links.join(node, 2))
    await simulation.run(seconds(10))
    for (const topic of others) expect(idsIn(topic)).to.have.length(7)
    expect(links.groups).to.equal(1)
  })

  it('is not joined again by a restart, and its records end within hours (slow)', async () => {
    const { simulation, nodes: [node] } = await topicOf(1, 16, await network(3))
    const isCurrent = record => record.expires > node.clock.now()
    await simulation.run(hours(4))
    expect((await holdersOf(simulation, KEY, 'provider', isCurrent)).holders).to.equal(3)
    simulation.crash(node)
    await simulation.restart(node, { contact: simulation.nodes[0] })
    await simulation.run(hours(3))
    expect((await holdersOf(simulation, KEY, 'provider', isCurrent)).holders).to.equal(0)
  })

  it('finds the live members among a hundred that have gone (slow)', async () => {
    const simulation = await prefilled(12)
    for (const leaver of await addProviders(simulation, KEY, 100)) simulation.crash(leaver)
    const { links, nodes, topics } = await topicOf(3, 16, simulation)
    await simulation.run(seconds(5))
    expect(idsIn(topics[0])).to.have.members(idsOf(nodes.slice(1)))
    expect(links.groups).to.equal(1)
  })

  it('has nobody sought for a join, when it is too large to watch and its members answer (slow)', async () => {
    const simulation = await prefilled(80)
    const links = new TopicLinks(simulation.clock, KEY)
    for (const node of simulation.nodes.slice(10)) await simulation.settle(links.join(node, 16))
    await simulation.run(minutes(1))
    let challenges = 0
    simulation.network.onSend = (_from, _to, { body }) => { challenges += Number(body?.challenge !== undefined) }
    for (const node of simulation.nodes.slice(0, 10)) await simulation.settle(links.join(node, 16))
    await simulation.run(seconds(10))
    expect([challenges, links.groups]).to.deep.equal([0, 1])
  })

  it('is joined by a node that has no peers yet, once it has', async () => {
    const { simulation, links, topics: [topic] } = await topicOf(1)
    const late = await simulation.add({ contact: null, options: { clientMode: true } })
    await simulation.settle(links.join(late, 16))
    await simulation.run(minutes(10))
    await simulation.settle(late.overlay.introduce(simulation.nodes[0].id, simulation.nodes[0].host.announced))
    await simulation.run(seconds(5))
    expect([idsIn(topic), links.groups]).to.deep.equal([[late.id], 1])
  })

  it('dials its next first, and lets no dial to the unknown keep out the living', () => {
    const one = (rankAway, state, isAlive) => ({ rankAway, lot: -rankAway, state, isAlive })
    const dialled = (...candidates) => toDial(candidates, 2).map(({ rankAway }) => rankAway)
    expect(dialled(one(1, 'ready', true), one(2, 'ready', true), one(3, 'ready', true))).to.deep.equal([1, 3])
    expect(dialled(one(1, 'resting', true), one(2, 'ready', true), one(3, 'linked', true), one(4, 'linked', true))).to.deep.equal([2])
    expect(dialled(one(1, 'dialling', false), one(2, 'dialling', false), one(3, 'ready', false), one(4, 'ready', true))).to.deep.equal([4])
  })
})

describe('a provider record with a short life', () => {
  it('is renewed while its node runs, ends soon after, and replaces one with the usual life', async () => {
    const simulation = await prefilled(12)
    const [provider, reader] = simulation.nodes
    await simulation.settle(provider.provide(KEY))
    await simulation.settle(provider.call({}, call => provider.overlay.provide(KEY, call, seconds(30))))
    await simulation.run(minutes(5))
    expect(await simulation.settle(reader.findProviders(KEY))).to.deep.equal([provider.id])
    simulation.crash(provider)
    await simulation.restart(provider)
    await simulation.run(seconds(31))
    expect(await simulation.settle(reader.findProviders(KEY))).to.deep.equal([])
  })

  it('is withdrawn, or given the usual life, like any other', async () => {
    const simulation = await prefilled(12)
    const [provider, reader] = simulation.nodes
    const keys = [keyNamed('withdrawn'), keyNamed('kept')]
    await simulation.settle(provider.call({}, call => provider.overlay.provideAll(keys, call, seconds(30))))
    await simulation.settle(Promise.all([provider.withdraw(keys[0]), provider.provide(keys[1])]))
    expect(await simulation.settle(reader.findProviders(keys[0]))).to.deep.equal([])
    await simulation.run(minutes(1))
    simulation.crash(provider)
    await simulation.run(minutes(1))
    expect(await simulation.settle(Promise.all(keys.map(key => reader.findProviders(key))))).to.deep.equal([[], [provider.id]])
  })
})
