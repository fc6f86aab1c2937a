import { minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, failure, keyNamed, network, prefilled } from '../support.ts'

describe('a link', () => {
  it('learns the true round trips of links that were opened at a busy time, at both ends', async () => {
    const simulation = await network(40, { latency: uniformLatency(20) })
    const newcomer = await simulation.add()
    const { host } = newcomer
    const { send } = host
    const backlog = []
    host.send = (...args) => backlog.push(args)
    for (let stalls = 0; stalls < 25; stalls++) {
      await simulation.run(400)
      for (const args of backlog.splice(0)) send.apply(host, args)
    }
    host.send = send
    const ends = () => simulation.nodes.flatMap(node => [...node.overlay.parts.links.peers.values()].filter(peer => peer.kept && (node === newcomer || peer.id === newcomer.id)))
    expect(ends().filter(peer => peer.nearestMs > 100).length).to.be.above(20)

    await simulation.run(minutes(1))
    expect(new Set(ends().map(peer => peer.nearestMs))).to.deep.equal(new Set([20]))
    expect(Math.max(...ends().map(peer => peer.shortWaitMs))).to.be.at.most(110)
  })

  it('refuses a peer that asks too fast by name, and serves another as before', async () => {
    const simulation = await network(1, { options: { limits: { requestsPerSecond: 50 } } })
    const [greedy, modest] = [await addClient(simulation), await addClient(simulation)]
    await simulation.run(seconds(5))
    const flood = Promise.allSettled(Array.from({ length: 200 }, (_, i) => greedy.findProviders(keyNamed(i), { verify: 'never' })))
    expect(await simulation.settle(modest.findProviders(keyNamed('a')))).to.deep.equal([])
    const limits = (await simulation.settle(flood)).map(({ reason }) => reason?.limit)
    expect(new Set(limits)).to.deep.equal(new Set([undefined, 'requestsPerSecond']))
  })

  it('names the setting in which a peer differs', async () => {
    const simulation = await network(3)
    const stranger = await simulation.add({ options: { geometry: 'halving' } })
    const error = await failure(simulation, stranger.provide(keyNamed('a')))
    expect(error.name).to.equal('SettingsMismatchError')
    expect(error.message).to.contain('"geometry" is halving/2/all here, but jump')
    expect(simulation.nodes[0].status().neighbours).to.equal(2)
  })

  it("releases a hub's links to the joiners that it does not need (slow)", async () => {
    const simulation = await prefilled(600)
    const [hub] = simulation.nodes
    const before = hub.host.wires.size
    for (let i = 0; i < 40; i++) await simulation.add({ contact: hub })
    await simulation.run(minutes(1))
    expect(hub.host.wires.size).to.be.below(before + 15)
  })
})
