import { unixfs } from '@helia/unixfs'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { Daemons, cidOf } from '../support/daemons.ts'
import { joinHelia } from '../support/helia.ts'
import { Kubo, skipWithoutKubo } from '../support/kubo.ts'
import { Nodes } from '../support/nodes.ts'
import type { Daemon } from '../support/daemons.ts'

describe('Kubo, set up as the docs show', () => {
  const daemons = new Daemons()
  const nodes = new Nodes()
  let kubos: Kubo[] = []
  let servers: Daemon[]

  before(async function () {
    skipWithoutKubo(this)
    servers = await daemons.network(3)
    kubos = [new Kubo(daemons.folder()), new Kubo(daemons.folder())]
    for (const [i, kubo] of kubos.entries()) await kubo.start(servers[i].api)
  })
  after(async () => {
    await Promise.all([nodes, ...kubos].map(async running => running.stop()))
    await daemons.stop()
  })

  it('finds the providers of a CID, and none of another', async () => {
    const cid = `${cidOf('for Kubo')}`
    const providers = servers.slice(1)
    for (const provider of providers) await provider.run('provide', cid)

    expect((await kubos[0].run(['routing', 'findprovs', cid])).split('\n')).to.have.members(providers.map(provider => provider.peerId))
    expect(await kubos[0].run(['routing', 'findprovs', `${cidOf('absent')}`])).to.equal('')
  })

  it('finds a peer, and dials it by its id alone', async () => {
    const { peerId, addresses } = servers[2]
    expect(`${await kubos[1].run(['routing', 'findpeer', peerId])}/p2p/${peerId}`).to.equal(addresses[0])

    await kubos[1].run(['swarm', 'connect', `/p2p/${peerId}`])
    expect(await kubos[1].run(['swarm', 'peers'])).to.contain(addresses[0])
  })

  it('fetches a file from a Helia node that it has never met', async () => {
    const helia = await joinHelia(nodes, multiaddr(servers[2].addresses[0]), { clientMode: true })
    const cid = await unixfs(helia).addBytes(Buffer.from('from Helia to Kubo'))
    await helia.routing.provide(cid)

    expect(await kubos[0].run(['cat', `${cid}`])).to.equal('from Helia to Kubo')
  })

  it('publishes and updates an IPNS name, which another Kubo resolves through another daemon', async () => {
    const name = await kubos[0].run(['id', '--format', '<id>'])
    for (const version of ['first', 'second']) {
      const path = `/ipfs/${await kubos[0].run(['add', '--quieter'], version)}`
      await kubos[0].run(['name', 'publish', path])
      expect(await kubos[1].run(['name', 'resolve', '--nocache', name])).to.equal(path)
    }
  })
})
