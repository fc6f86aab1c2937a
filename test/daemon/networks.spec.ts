import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Daemons, Run, cidOf, eventually, freePort } from '../support/daemons.ts'

describe("a daemon's network", () => {
  const daemons = new Daemons()
  afterEach(async () => daemons.stop())

  it('keeps apart from one with another name, and says so', async () => {
    const acme = await daemons.start({ args: ['--network', 'acme'] })
    const stranger = await daemons.start({ join: acme.addresses[0], args: ['--network', 'other'] })
    await stranger.process.printed(/does not serve the network \/shingle\/other\/1.0.0/, 'stderr')
    expect((await acme.status()).joined).to.equal(false)
  })

  it('says that it is cut off, and why, in place of "not found", while its bootstrap peer is down', async () => {
    const daemon = await daemons.start({ args: ['--bootstrap', `/ip4/127.0.0.1/tcp/${await freePort()}`] })
    await daemon.process.printed(/Cannot reach the bootstrap peer/, 'stderr')
    const { stderr } = await daemon.run('find-providers', `${cidOf('elsewhere')}`)
    expect(stderr).to.match(/cut off from its network: the bootstrap peer \S+ cannot be reached/).and.not.include('shingle provide')
    expect((await daemon.run('status')).stdout).to.match(/Cut off +the bootstrap peer/)
  })

  it('names a shared setting that differs', async () => {
    const first = await daemons.start({ args: ['--router', '{"replication": 9}'] })
    const second = await daemons.start({ join: first.addresses[0] })
    await second.process.printed(/Cannot link to a peer: .*replication/, 'stderr')
  })

  it('admits only peers with its private-network key', async () => {
    const [ours, theirs] = [1, 2].map(() => {
      const file = join(daemons.folder(), 'swarm.key')
      writeFileSync(file, randomBytes(32).toString('hex'))
      return ['--swarm-key', file]
    })
    const [a, b] = await daemons.network(2, ours)
    await a.run('provide', `${cidOf('private')}`)
    expect((await b.run('find-providers', `${cidOf('private')}`)).stdout).to.include(a.peerId)

    await Promise.all([theirs, []].map(async args => {
      const outsider = await daemons.start({ join: a.addresses[0], args })
      await outsider.process.printed(/Cannot reach the bootstrap peer .*private-network key/, 'stderr')
    }))
    expect((await a.run('peers', '--json')).json.peers.map(peer => peer.id)).to.deep.equal([b.peerId])
  })

  it('finds a client that has no address of its own, which is then dialled through a relay', async () => {
    const relay = await daemons.start({ args: ['--relay-server'] })
    const server = await daemons.start({ join: relay })
    const client = await daemons.start({ join: relay, listen: false, args: ['--client', '--relay'] })
    expect((await client.run('provide', `${cidOf('behind a relay')}`)).code).to.equal(0)

    const address = await eventually(async () => {
      const { providers } = (await server.run('find-providers', `${cidOf('behind a relay')}`, '--json')).json
      return providers[0].addresses[0]
    })
    expect(address).to.equal(`${relay.addresses[0]}/p2p-circuit`)
    expect((await client.status()).records.held).to.equal(0)

    // A daemon that is pointed at the client says what it found there, which it can learn only over a connection.
    const caller = await daemons.start({ join: `${address}/p2p/${client.peerId}`, args: ['--network', 'other'] })
    await caller.process.printed(/p2p-circuit\S* does not serve the network/, 'stderr')

    await relay.process.kill()
    await client.process.printed(/The relay is gone/, 'stderr')
    await daemons.start({ repo: relay.repo, listen: relay.addresses[0].replace(/\/p2p\/.*/, ''), args: ['--relay-server'] })
    await client.process.printed(/The relay is gone[^]*Reachable through a relay/, 'stderr')
  })

  describe('in a network namespace of its own', () => {
    // Multicast and the default addresses must not touch a real network.
    const SET_UP = 'ip link set lo up && ip link add lan type veth peer name wire && ip addr add 10.0.0.1/24 dev lan && ip link set lan up && ip link set wire up && ip route add 224.0.0.0/4 dev lan'
    let holder: Run | undefined
    let through: string[]

    before(function () {
      if (spawnSync('unshare', ['--net', 'sh', '-c', SET_UP]).status === 0) return
      console.log('      skipped: network namespaces need root, unshare and ip')
      this.skip()
    })
    beforeEach(async () => {
      holder = new Run(['unshare', '--net', 'sh', '-c', `${SET_UP} && echo ready && exec cat`], { open: true })
      await holder.printed(/ready/)
      through = ['nsenter', `--net=/proc/${holder.child.pid}/ns/net`]
    })
    afterEach(async () => holder?.kill())

    it('starts with no flags, twice, and meets by mDNS', async () => {
      const start = (home: string) => daemons.spawn(['daemon'], { through, env: { HOME: home, SHINGLE_MDNS: 'true' } })
      const home = daemons.folder()
      const first = start(home)
      await first.printed(/http:\/\/127.0.0.1:5080[^]*--bootstrap \/ip4\/10.0.0.1\/tcp\/4080\/p2p/)

      const second = start(daemons.folder())
      const [, id] = await second.printed(/Peer id +(\w+)/)
      await second.printed(/Port 4080 is in use[^]*Joined a network/, 'stderr')
      await eventually(async () => (await daemons.spawn(['peers'], { through, env: { HOME: home } }).finished).stdout.includes(id))
    })
  })
})
