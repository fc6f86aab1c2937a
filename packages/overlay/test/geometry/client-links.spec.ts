import { sameBytes } from '@shingle/overlay'
import { minutes, seconds, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, keyNamed, network, prefilled } from '../support.ts'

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

describe('a client that can dial only some servers', () => {
  for (const [nodes, count] of [[12, 3], [400, 6]]) {
    it(`finds all ${count} among ${nodes} (slow), dials no other, and goes on when they leave one by one`, async () => {
      const simulation = await prefilled(nodes)
      const dialable = simulation.nodes.slice(0, count)
      const provider = simulation.nodes.at(-1)
      const wasted: string[] = []
      const wrap = host => {
        const connect = host.connect.bind(host)
        host.canDial = addresses => dialable.some(node => sameBytes(node.host.addresses(), addresses))
        host.connect = async (id, addresses) => dialable.some(node => node.id === id) ? connect(id, addresses) : wasted.push(id) < 0
        return Object.assign(host, { reachable: false })
      }
      await simulation.settle(provider.provide(keyNamed('a')))
      const client = await addClient(simulation, { wrap, contact: dialable[0] })
      await simulation.run(seconds(30))
      expect(client.status().peers.map(({ id }) => id)).to.have.members(dialable.map(({ id }) => id))

      for (const leaver of dialable.slice(0, -1)) {
        simulation.crash(leaver)
        expect(await simulation.settle(client.findProviders(keyNamed('a')))).to.deep.equal([provider.id])
        await simulation.run(seconds(30))
      }
      expect(wasted).to.deep.equal([])
    })
  }
})
