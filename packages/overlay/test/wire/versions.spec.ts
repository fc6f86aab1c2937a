import { pointOf } from '@shingle/overlay'
import { newQuery } from '@shingle/overlay/internals'
import { expect } from 'chai'
import { seconds } from '@shingle/sim'
import { ask, keyNamed, network } from '../support.ts'

describe('a peer of another release', () => {
  /** Makes a node's greetings say something else of its settings. */
  const saying = change => host => {
    const send = host.send.bind(host)
    const changed = hello => ({ hello: { ...hello, settings: change(hello.settings) } })
    return Object.assign(host, { send: (to, frame) => send(to, frame.body?.hello === undefined ? frame : { ...frame, body: changed(frame.body.hello) }) })
  }

  it('is kept apart if its wire differs, and the status says what to do', async () => {
    const simulation = await network(2)
    const other = await simulation.add({ contact: simulation.nodes[0], wrap: saying(([protocol, ...rest]) => [{ ...protocol, value: '/shingle/1.0.0' }, ...rest]) })
    await simulation.run(seconds(10))
    expect(simulation.nodes[0].status()).to.include({
      neighbours: 1,
      lastMismatch: `"protocol" is /shingle/1.0.0 (wire 2) here, but /shingle/1.0.0 on ${other.id}. Upgrade every node of the network to the same release`
    })
  })

  it('may name settings that we do not know', async () => {
    const simulation = await network(2)
    await simulation.add({ wrap: saying(settings => [...settings, { name: 'from the future', value: '1' }]) })
    await simulation.run(seconds(10))
    expect(simulation.nodes.map(node => node.status().neighbours)).to.deep.equal([2, 2, 2])
  })
})

describe('a body that is two messages', () => {
  const query = newQuery('findProviders', pointOf(keyNamed(1)), { key: keyNamed(1) })
  const hello = { index: 7, addresses: [], settings: [], introduction: false, contacts: [] }

  for (const other of [{ probe: { viewSum: 0 } }, { hello }, { leave: {} }, { cancel: 1 }, { working: false }]) {
    it(`is refused, and neither is served, when it is a query and a ${Object.keys(other)}`, async () => {
      const simulation = await network(2)
      const [server, sender] = simulation.nodes
      expect((await ask(simulation, sender, server, { query, ...other })).refusal?.code).to.equal('malformed')
      expect(server.overlay.parts.links.peers.get(sender.id)).to.include({ open: true, index: 0 })
    })
  }
})
