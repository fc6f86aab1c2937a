import { fromText } from '@shingle/overlay'
import { expect } from 'chai'
import { seconds, simulate, uniformLatency } from '@shingle/sim'
import { PLAIN_PROBE } from '../../src/wire/message.ts'
import { network } from '../support.ts'

describe('greeting', () => {
  it('is answered before anything else is asked of a server that introduces itself', async () => {
    const simulation = await simulate({ nodes: 3, seed: 1, options: { clientMode: false } })
    const refusals: string[] = []
    simulation.network.onSend = (_from, _to, { body }) => { if (body?.refusal !== undefined) refusals.push(body.refusal.code) }

    const joiner = await simulation.add()
    await simulation.run(seconds(10))
    expect(joiner.status().neighbours).to.equal(3)
    expect(refusals).to.deep.equal([])
  })

  it('does not put a node behind NAT in a cover when it joins through a client', async () => {
    const simulation = await simulate({ nodes: 3, seed: 1 })
    const client = await simulation.add({ options: { clientMode: true } })
    await simulation.run(seconds(10))

    const hidden = await simulation.add({ contact: client, wrap: host => Object.assign(host, { reachable: false }) })
    let claims = 0
    simulation.network.onSend = (from, to, { size }) => { claims += Number(from === hidden.host && to !== client.host && size > 0) }
    await simulation.run(seconds(10))
    expect(hidden.status()).to.include({ mode: 'client', joined: true })
    expect(claims).to.equal(0)
  })

  it('is waited for by a call made just after every link has closed', async () => {
    const simulation = await simulate({ nodes: 3, seed: 1 })
    const [node, ...others] = simulation.nodes
    for (const { id } of others) {
      node.host.close(id)
      node.host.listener?.closed(id)
    }

    await simulation.settle(node.provide(fromText('key')))
    expect(await simulation.settle(others[0].findProviders(fromText('key')))).to.deep.equal([node.id])
  })
})

describe('two ends that each take the other for a stranger', () => {
  it('greet again once, and then leave the link alone', async () => {
    const simulation = await network(2, { latency: uniformLatency(100) })
    let greetings = 0
    simulation.network.onSend = (_from, _to, { body }) => { greetings += Number(body?.hello !== undefined) }
    for (const [i, { overlay: { parts: { links, ring } } }] of simulation.nodes.entries()) {
      for (let ms = 0; ms < 200; ms += 20) simulation.clock.after(ms, () => links.calls.start(ring.peers[0], PLAIN_PROBE, {}, () => {}))
      simulation.clock.after(30 + 60 * i, () => links.closed(ring.peers[0].id))
    }
    await simulation.run(seconds(20))
    expect(greetings).to.be.within(2, 8)
  })
})
