import { minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, keyNamed, network } from '../support.ts'

describe("a client's links", () => {
  const serversOf = client => client.status().peers.map(peer => peer.id)

  it('stay with each of two servers, however much nearer one is', async () => {
    for (const seed of [3, 17, 53]) {
      const simulation = await network(2, { seed, settleMs: seconds(2) })
      const servers = simulation.nodes.map(node => node.id)
      const client = await addClient(simulation, { contact: simulation.nodes[0] })
      await simulation.run(minutes(2))
      expect(serversOf(client), `seed ${seed}`).to.have.members(servers)
    }
  })

  it('go to `r` different servers where their segments overlap widely', async () => {
    const simulation = await network(20)
    const client = await addClient(simulation)
    await simulation.run(minutes(2))
    expect(serversOf(client)).to.have.length(client.status().replication)
  })

  it('take in servers that join a small network after it', async () => {
    const simulation = await network(2)
    const client = await addClient(simulation)
    await simulation.run(minutes(1))
    await simulation.grow(6)
    await simulation.run(minutes(15))
    expect(serversOf(client)).to.have.length(5)
  })

  it('are dialled at once for a call when no server has room to keep them', async () => {
    const simulation = await network(3, { options: { limits: { clients: 1 } }, latency: uniformLatency(2) })
    const [server] = simulation.nodes
    await simulation.settle(server.provide(keyNamed('a')))
    await addClient(simulation, { contact: server })
    await simulation.run(seconds(10))
    const late = await addClient(simulation, { contact: server })
    await simulation.run(minutes(2), () => !late.overlay.joined)
    expect(serversOf(late)).to.deep.equal([])

    const askedAt = late.clock.elapsed()
    expect(await simulation.settle(late.findProviders(keyNamed('a')))).to.deep.equal([server.id])
    expect(late.clock.elapsed() - askedAt).to.be.below(100)
  })
})
