import { fromText } from '@shingle/overlay'
import { expect } from 'chai'
import { seconds, simulate } from '@shingle/sim'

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
