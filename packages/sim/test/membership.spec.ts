import { RING, distance, fromText, scaleOf, toText } from '@shingle/overlay'
import { expect } from 'chai'
import { Simulation, hours, minutes, seconds, uniformLatency } from '../src/index.ts'
import { addClient, coverOf, failure, holdersOf, keyNamed, network, outsider, prefilled, violations } from './support.ts'

describe('joining and leaving', () => {
  for (const nodes of [2, 8, 9, 20, 64]) {
    it(`gives every point its cover among ${nodes} nodes`, async () => {
      const simulation = await network(nodes)
      expect(violations(simulation)).to.deep.equal([])
      for (const node of simulation.nodes) {
        const { networkSize, mode, segment } = node.status()
        expect(mode).to.equal('server')
        expect(networkSize).to.be.within(nodes / 1.7, nodes * 1.7)
        expect(segment === 1).to.equal(nodes <= 8)
      }
    })
  }

  it('carries a record from two nodes to forty that join at once', async () => {
    const simulation = await network(2)
    const [provider] = simulation.nodes
    await simulation.settle(provider.provide(keyNamed('a')))
    for (let i = 0; i < 40; i++) await simulation.add({ contact: provider })
    await simulation.run(minutes(1))

    expect(violations(simulation)).to.deep.equal([])
    const { holders, cover } = await holdersOf(simulation, keyNamed('a'))
    expect(holders).to.equal(cover)
  })

  it('drops records that its segment has lost, once they are handed over', async () => {
    const simulation = await network(2)
    const [first] = simulation.nodes
    await simulation.settle(Promise.all(Array.from({ length: 100 }, (_, i) => first.provide(keyNamed(i)))))
    await simulation.grow(60)
    await simulation.run(hours(1.5))

    expect(first.status().records.held).to.be.below(70)
    for (let i = 0; i < 100; i++) expect((await holdersOf(simulation, keyNamed(i))).holders).to.be.at.least(9)
  })

  it('keeps records while nodes leave one straight after another, with only two holders each', async () => {
    const simulation = await network(16, { options: { replication: 2 } })
    const client = await addClient(simulation)
    await simulation.settle(Promise.all(Array.from({ length: 20 }, (_, i) => client.provide(keyNamed(i)))))
    for (const node of simulation.nodes.filter(node => node.serving).slice(2)) await simulation.settle(simulation.leave(node))
    await simulation.run(seconds(5))

    for (let i = 0; i < 20; i++) expect((await holdersOf(simulation, keyNamed(i))).holders, `key ${i}`).to.equal(2)
  })

  it('looks for one more successor when r rises and nothing else changes', async () => {
    const simulation = await prefilled(250)
    const { parts } = simulation.nodes.map(node => node.overlay).find(({ parts: { ring, context } }) =>
      ring.at(12).offset > context.self.scale.reach * 1.1 && RING - ring.at(-12).offset > context.self.scale.reach * 1.1)
    parts.context.self.scale = scaleOf(270)
    parts.ring.update()
    await simulation.run(1500)
    expect(parts.ring.neighbours).to.have.length(26)
  })

  it('joins through a client', async () => {
    const simulation = await network(12)
    const joiner = await simulation.add({ contact: await addClient(simulation) })
    await simulation.run(seconds(20))
    expect(joiner.status()).to.include({ mode: 'server', neighbours: 12 })
  })

  it('merges two networks through one connection', async () => {
    const simulation = await network(24)
    const old = [...simulation.nodes]
    const founder = await simulation.add({ contact: null })
    for (let i = 0; i < 23; i++) await simulation.add({ contact: founder })
    await simulation.run(seconds(30))
    await simulation.settle(Promise.all([old[0].provide(keyNamed('old')), founder.provide(keyNamed('new'))]))
    await simulation.settle(founder.overlay.introduce(old[1].id))
    await simulation.run(minutes(2))

    expect(violations(simulation)).to.deep.equal([])
    expect(await simulation.settle(founder.findProviders(keyNamed('old')))).to.deep.equal([old[0].id])
    expect(await simulation.settle(old[2].findProviders(keyNamed('new')))).to.deep.equal([founder.id])
  })

  it('names the setting in which a peer differs', async () => {
    const simulation = await network(3)
    const stranger = await simulation.add({ options: { geometry: 'halving' } })
    const error = await failure(simulation, stranger.provide(keyNamed('a')))
    expect(error.name).to.equal('SettingsMismatchError')
    expect(error.message).to.contain('"geometry" is halving/2/all here, but jump')
    expect(simulation.nodes[0].status().neighbours).to.equal(2)
  })

  it("releases a hub's links to the joiners that it does not need", async () => {
    const simulation = await prefilled(600)
    const [hub] = simulation.nodes
    const before = hub.host.wires.size
    for (let i = 0; i < 40; i++) await simulation.add({ contact: hub })
    await simulation.run(minutes(1))
    expect(hub.host.wires.size).to.be.below(before + 15)
  })
})

describe('clients', () => {
  it('keeps a node behind NAT out of every cover, and still lets it provide and be found', async () => {
    const simulation = await network(12)
    const hidden = await simulation.add({ wrap: host => Object.assign(host, { reachable: false }) })
    let served = false
    await simulation.run(minutes(2), () => (served ||= hidden.serving && hidden.overlay.joined))
    await simulation.settle(hidden.provide(keyNamed('a')))

    expect(served).to.equal(false)
    expect(hidden.status().records.held).to.equal(0)
    expect(await simulation.settle(simulation.nodes[0].findProviders(keyNamed('a')))).to.deep.equal([hidden.id])
    expect((await simulation.settle(simulation.nodes[1].findPeer(hidden.id, { fresh: true }))).addresses).to.deep.equal(hidden.host.announced)

    hidden.host.reachable = true
    await simulation.run(minutes(15), () => hidden.serving)
    expect(hidden.serving).to.equal(true)
  })

  it('hands over and drops its records on becoming a client', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    expect(node.status().records.held).to.be.above(0)
    await simulation.settle(node.overlay.setMode('client'))
    await simulation.run(seconds(30))
    expect(node.status().records.held).to.equal(0)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('points clients elsewhere once it has its fill', async () => {
    const simulation = await network(10, { options: { limits: { clients: 2 } } })
    const clients = []
    for (let i = 0; i < 6; i++) clients.push(await addClient(simulation, { contact: simulation.nodes[0] }))
    await simulation.run(seconds(30))
    for (const node of simulation.nodes) expect(node.status().clients).to.be.at.most(2)
    for (const client of clients) await simulation.settle(client.provide(keyNamed('a')))
    expect(await simulation.settle(simulation.nodes[1].findProviders(keyNamed('a')))).to.have.length(6)
  })
})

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

describe('staying alive', () => {
  it('keeps a record whose holders all die, one by one', async () => {
    const simulation = await network(48, { experiments: { noRenewal: true } })
    const key = keyNamed('a')
    const provider = await addClient(simulation)
    await simulation.settle(provider.provide(key))
    for (const holder of coverOf(simulation, key)) {
      simulation.crash(holder)
      await simulation.run(minutes(1))
    }
    expect(await simulation.settle(outsider(simulation, key).findProviders(key))).to.deep.equal([provider.id])
  })

  it('tells far peers of a death long before they would probe', async () => {
    const simulation = await prefilled(600, { experiments: { fixedPeriods: { watchMs: seconds(30), probeMs: hours(10) } } })
    await simulation.run(seconds(35))
    const linkersOf = node => simulation.nodes.filter(other => other.overlay.parts.links.peers.get(node.id)?.entries > 0)
    const victim = simulation.nodes.find(node => linkersOf(node).length > 20)
    simulation.crash(victim)
    await simulation.run(seconds(50))
    // Those that it linked to as well: they route through their inbound links, and keep a place for each.
    expect(simulation.nodes.filter(other => other.overlay.parts.links.peers.get(victim.id)?.kept)).to.have.length(0)
  })

  it('notices the death of its last successor though the news is lost', async () => {
    const simulation = await prefilled(60)
    const [node] = simulation.nodes
    const { ring, links, obituaries, context: { self } } = node.overlay.parts
    const { id } = ring.at(self.scale.replication)
    obituaries.received = () => {}
    await simulation.run(seconds(40))
    simulation.crash(simulation.nodes.find(other => other.id === id))

    await simulation.run(seconds(90))
    expect(links.peers.has(id)).to.equal(false)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('finds its way back after losing a whole side', async () => {
    const simulation = await prefilled(200, { experiments: { noMoves: true } })
    const [survivor] = simulation.nodes
    const clockwise = [...simulation.nodes].sort((a, b) => distance(survivor.position, a.position) - distance(survivor.position, b.position))
    for (const node of clockwise.slice(1, 31)) simulation.crash(node)
    await simulation.run(minutes(2))
    expect(survivor.overlay.parts.ring.at(1).id).to.equal(clockwise[31].id)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('draws far nodes into a region that stays thin', async () => {
    const simulation = await prefilled(400)
    const longest = () => Math.max(...simulation.nodes.map(node => node.status().segment)) / (13 / 400)
    for (const node of simulation.nodes.filter(({ position }) => position < RING * 0.08)) simulation.crash(node)
    await simulation.run(minutes(4))
    expect(simulation.nodes.filter(node => node.overlay.parts.context.self.index !== 0).length).to.be.above(5)
    expect(longest()).to.be.below(2.5)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('draws movers from beyond its own links, and most of them into the hole, not its rim', async () => {
    const simulation = await prefilled(400, { options: { dimensions: 3 } })
    const byHost = new Map(simulation.nodes.map(node => [node.host, node]))
    const wereLinked = []
    simulation.network.onSend = (from, to, { body }) => {
      if (body?.move !== undefined) wereLinked.push(byHost.get(from).overlay.parts.links.peers.get(to.id).kept)
    }
    for (const node of simulation.nodes.filter(({ position }) => position < RING * 0.06)) simulation.crash(node)
    await simulation.run(minutes(3))
    const movers = simulation.nodes.filter(node => node.overlay.parts.context.self.index !== 0)
    expect(movers.length).to.be.above(5)
    expect(wereLinked.filter(Boolean).length).to.be.below(wereLinked.length / 4)
    expect(movers.filter(({ position }) => position < RING * 0.06).length).to.be.at.least(0.7 * movers.length)
  })

  it('probes faster when it sees more deaths', async () => {
    const simulation = await prefilled(40, { options: { targetLoss: 0.003 } })
    const [node] = simulation.nodes
    await simulation.run(minutes(40))
    const calm = node.status()
    for (let i = 0; i < 14; i++) {
      simulation.crash(simulation.nodes.find(other => other !== node && node.overlay.parts.links.peers.get(other.id)?.uses > 0))
      await simulation.add()
      await simulation.run(seconds(45))
    }
    const stormy = node.status()
    expect(stormy.failuresPerHour).to.be.above(5 * calm.failuresPerHour)
    expect(stormy.probePeriodMs).to.be.below(0.75 * calm.probePeriodMs)
  })

  it('merges the halves of a partition, keeping the newer value and the withdrawal', async () => {
    const simulation = await network(30, { options: { validators: { note: () => {} } } })
    const [a, b] = [simulation.nodes.slice(0, 9), simulation.nodes.slice(9)]
    const name = fromText('/note/x')
    await simulation.settle(a[0].provide(keyNamed('gone')))
    simulation.partition(a)
    await simulation.run(minutes(10))
    await simulation.settle(b[0].put(name, fromText('older')))
    await simulation.settle(Promise.all([a[1].put(name, fromText('newer')), a[0].withdraw(keyNamed('gone')), b[1].provide(keyNamed('kept'))]))
    simulation.partition([])
    await simulation.run(minutes(2))

    expect(violations(simulation)).to.deep.equal([])
    for (const node of [a[2], b[2]]) {
      expect(toText(await simulation.settle(node.get(name)))).to.equal('newer')
      expect(await simulation.settle(node.findProviders(keyNamed('gone')))).to.deep.equal([])
      expect(await simulation.settle(node.findProviders(keyNamed('kept')))).to.deep.equal([b[1].id])
    }
  })

  it('rejoins after a restart through remembered peers, with its records', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    const { held } = node.status().records
    simulation.crash(node)
    await simulation.run(hours(1))
    const restarted = await simulation.restart(node)
    expect(restarted.status().records.held).to.equal(held)
    await simulation.run(seconds(20))
    expect(restarted.status()).to.include({ mode: 'server', neighbours: 11 })
  })

  it('concludes nothing from an hour of suspension, or from a clock that jumps', async () => {
    const simulation = await network(12)
    const [node] = simulation.nodes
    let deaths = 0
    node.overlay.parts.detector.dead.on(() => deaths++)
    const lookup = node.findProviders(keyNamed('absent'))
    await simulation.run(1)
    const resume = simulation.suspend(node)
    await simulation.run(hours(1))
    resume()
    await simulation.settle(lookup.catch(() => {}))
    node.clock.offsetMs = hours(5)
    await simulation.run(minutes(2))
    expect(deaths).to.equal(0)
    expect(violations(simulation)).to.deep.equal([])
  })

  it('counts only so many servers from one public subnet in a cover', async () => {
    const simulation = new Simulation({ seed: 3, standIns: 'signatures', options: { limits: { serversPerSubnet: 2 } } })
    const honest = await simulation.add()
    for (let i = 0; i < 5; i++) await simulation.add({ contact: honest, wrap: host => Object.assign(host, { subnet: '203.0.113' }) })
    await simulation.run(seconds(30))
    expect(honest.status().neighbours).to.equal(2)
  })
})
