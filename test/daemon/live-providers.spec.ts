import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { base58btc } from 'multiformats/bases/base58'
import { Daemons, cidOf, succeeds } from '../support/daemons.ts'
import { GET_PROVIDERS, openKad, startStranger } from '../support/kad.ts'
import { Nodes } from '../support/nodes.ts'

describe('a daemon, of providers that were killed', () => {
  const [daemons, nodes] = [new Daemons(), new Nodes()]
  const cid = cidOf('mostly gone')
  let server, live, gone, watch

  before(async () => {
    server = await daemons.start({ args: ['--kad'] })
    ;[live, ...gone] = await Promise.all(Array.from({ length: 5 }, async () => daemons.start({ join: server, args: ['--client'] })))
    for (const provider of [...gone, live]) await succeeds(provider.run('provide', `${cid}`))
    watch = server.start(['watch', `${cid}`])
    await watch.printed(/(added .*\n){5}/)
    await Promise.all(gone.map(async ({ process }) => process.kill()))
  })
  after(async () => await Promise.all([daemons.stop(), nodes.stop()]))

  function expectLiveFirst (ids) {
    expect(ids[0]).to.equal(live.peerId)
    expect(ids.slice(1)).to.have.members(gone.map(({ peerId }) => peerId))
  }

  it('tells a watch that they are removed, and why', async () => {
    for (const { peerId } of gone) await Promise.all([watch.printed(new RegExp(`^removed ${peerId}$`, 'm')), watch.printed(new RegExp(`${peerId} is gone`), 'stderr')])
    expect(watch.stdout).to.not.include(`removed ${live.peerId}`)
  })

  it('lists them last in find-providers, and names them on standard error', async () => {
    const { stdout, stderr } = await succeeds(server.run('find-providers', `${cid}`))
    expectLiveFirst(stdout.trim().split('\n').map(line => line.split(' ')[0]))
    expect(stderr.match(/is gone/g)).to.have.length(gone.length)
  })

  it('lists them last in Routing V1', async () => {
    const { Providers } = await (await fetch(`${server.api}/routing/v1/providers/${cid}`)).json() as any
    expectLiveFirst(Providers.map(({ ID }) => ID))
    expect(Providers.map(({ Alive }) => Alive)).to.deep.equal([true, false, false, false, false])
  })

  it('lists them last for a kad client', async () => {
    const kad = await openKad(await startStranger(nodes, undefined), { getMultiaddrs: () => server.addresses.map(address => multiaddr(address)) })
    const { providerPeers } = await kad.ask({ type: GET_PROVIDERS, key: cid.multihash.bytes })
    expectLiveFirst(providerPeers.map(({ id }) => base58btc.baseEncode(id)))
  })
})
