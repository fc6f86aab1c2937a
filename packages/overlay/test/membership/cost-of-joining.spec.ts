import { SeededRandom, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { RING, separation } from '../../src/index.ts'
import { keyNamed, prefilled } from '../support.ts'

describe('a newcomer to 600 servers', () => {
  const ROUND_TRIP_MS = 8
  let simulation
  beforeEach(async () => { simulation = await prefilled(600, { latency: uniformLatency(ROUND_TRIP_MS), options: { clientMode: false } }) })

  async function arrive () {
    const newcomer = await simulation.add({ contact: null })
    const contact = simulation.nodes.find(node => separation(node.position, newcomer.position) > RING / 4)
    return { newcomer, joining: newcomer.overlay.introduce(contact.id, contact.host.announced) }
  }

  it('dials few servers that it does not keep', async () => {
    const { dials } = simulation.network
    const { newcomer } = await arrive()
    await simulation.run(seconds(90))
    expect((simulation.network.dials - dials) / newcomer.status().peers.length).to.be.within(1, 1.2)
  })

  it('finds a provider through its contact, before it has met a neighbour', async () => {
    const key = keyNamed('first')
    const provider = simulation.anyNode()
    await simulation.settle(provider.provide(key))
    const { newcomer } = await arrive()
    const found = await simulation.settle(newcomer.findProviders(key, {}, 1).then(ids => ({ ids, neighbours: newcomer.status().neighbours })))
    expect(found).to.deep.equal({ ids: [provider.id], neighbours: 0 })
  })
})

describe('newcomers to a network in which many servers have no room for another link', () => {
  it('are told which those are, and dial the others', async () => {
    const simulation = await prefilled(400, { latency: uniformLatency(8), options: { clientMode: false, limits: { inboundLinks: 24 } } })
    await simulation.run(seconds(5))
    expect(simulation.nodes.filter(({ overlay }) => overlay.status().inboundLinks >= 24)).to.have.length.above(100)
    const { dials } = simulation.network
    const newcomers = []
    for (let i = 0; i < 3; i++) newcomers.push(await simulation.add())
    await simulation.run(seconds(25))
    expect((simulation.network.dials - dials) / newcomers.reduce((links, node) => links + node.status().peers.length, 0)).to.be.within(1, 1.15)
  })
})

describe('a newcomer whose every dial takes two seconds', () => {
  it('waits for them, and does not dial a second server for each entry', async () => {
    const simulation = await prefilled(600, { latency: uniformLatency(400), options: { clientMode: false } })
    const { dials } = simulation.network
    const newcomer = await simulation.add()
    await simulation.run(seconds(25))
    expect((simulation.network.dials - dials) / newcomer.status().peers.length).to.be.within(1, 1.25)
  })
})

describe('a newcomer whose round trips keep differing', () => {
  it('does not take that for distance, and dials few others to find nearer ones', async () => {
    const random = new SeededRandom(1)
    const simulation = await prefilled(600, { latency: uniformLatency(60), options: { clientMode: false } })
    const wrap = host => {
      const send = host.send.bind(host)
      return Object.assign(host, { send: (id, frame) => simulation.clock.after(frame.request === 0 ? 0 : 10 + random.below(300), () => send(id, frame)) })
    }
    await simulation.add({ wrap })
    await simulation.run(seconds(25))
    const { dials } = simulation.network
    await simulation.run(seconds(180))
    expect(simulation.network.dials - dials).to.be.at.most(6)
  })
})
