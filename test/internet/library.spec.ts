import { expect } from 'chai'
import { programIn } from '../support/doc-programs.ts'
import { Daemons, NODE, succeeds } from '../support/daemons.ts'
import { Internet, canMakeInternet } from '../support/internet.ts'
import { NodeProcesses } from '../support/node-processes.ts'
import { eventually } from '../support/nodes.ts'
import { ROOT } from '../support/shell.ts'

const ANY = ['/ip4/0.0.0.0/tcp/4001', '/ip6/::/tcp/4001']

describe('the library on a small internet', () => {
  const [internet, processes, runs] = [new Internet(), new NodeProcesses(), new Daemons()]
  before(function () { if (!canMakeInternet) this.skip() })
  afterEach(async () => {
    await Promise.all([processes.stop(), runs.stop()])
    internet.stop()
  })

  const at = ip => `/ip${ip.includes(':') ? 6 : 4}/${ip}/tcp/4001`
  const announced = async node => (await node.call('describe')).addresses.map(address => address.replace(/\/p2p\/.*/, ''))
  const serves = node => eventually(async () => expect(await node.call('status')).to.include({ mode: 'server', joined: true }))

  async function startOn (host, contact?, settings = {}) {
    const node = await processes.start({ through: host.through, listen: ANY, ...settings })
    if (contact !== undefined) await node.call('dial', at(contact))
    return node
  }

  it("runs the README's program on a public address", async () => {
    const host = await internet.publicHost()
    const { program, promised } = programIn(new URL('../../README.md', import.meta.url))
    const input = program.replace('127.0.0.1', host.ip4!)
    expect(input).to.not.equal(program)
    const { stdout } = await succeeds(runs.spawn(['--input-type=module'], { shingle: [NODE], through: host.through, cwd: ROOT, input }).finished)
    expect(stdout.trim().split('\n')).to.deep.equal(promised)
  })

  for (const family of ['ip4', 'ip6']) {
    it(`forms a network of hosts with public ${family} addresses`, async () => {
      const hosts = await Promise.all([0, 1, 2].map(() => internet.publicHost({ ip4: family === 'ip4', ip6: family === 'ip6' })))
      const first = await startOn(hosts[0])
      expect(await announced(first)).to.include(at(hosts[0][family]))
      const others = await Promise.all(hosts.slice(1).map(host => startOn(host, hosts[0][family])))
      for (const node of [first, ...others]) await eventually(async () => expect(await node.call('status')).to.include({ mode: 'server', neighbours: 2 }))
      await eventually(async () => expect((await others[0].call('addressesOf', others[1].id))[0]).to.equal(at(hosts[2][family])))
    })
  }

  it('learns its public address behind one-to-one NAT, as the first node and as a later one', async () => {
    const hosts = [await internet.cloudHost(), await internet.cloudHost()]
    const nodes = [await startOn(hosts[0]), await startOn(hosts[1], hosts[0].ip4)]
    for (const [i, node] of nodes.entries()) {
      await serves(node)
      await eventually(async () => expect(await announced(node)).to.include(at(hosts[i].ip4)))
      await eventually(async () => expect((await nodes[1 - i].call('addressesOf', node.id))[0]).to.equal(at(hosts[i].ip4)))
    }
  })

  it('announces an address that can be dialled though it is told to be a client', async () => {
    const [hub, ...hosts] = [await internet.publicHost(), await internet.publicHost(), await internet.cloudHost()]
    await startOn(hub)
    for (const host of hosts) {
      const client = await startOn(host, hub.ip4, { init: { clientMode: true } })
      await eventually(async () => expect(await announced(client)).to.include(at(host.ip4)))
    }
  })

  it('stays a client behind a home router, announces no address of the router, and is found', async () => {
    const hub = await internet.publicHost()
    await startOn(hub)
    const homes = [await (await internet.homeRouter()).addHost(), await (await internet.homeRouter()).addHost()]
    const [alice, bob] = await Promise.all(homes.map(home => startOn(home, hub.ip4)))
    await alice.call('provide', 'song')
    expect(await bob.call('providers', 'song')).to.deep.equal([alice.id])
    await eventually(async () => await alice.call('failedDialBacks') > 0)
    expect(await alice.call('status')).to.include({ mode: 'client' })
    expect(await announced(alice)).to.not.include(at(homes[0].ip4))
  })

  it('serves over IPv6 from behind a home router, though it joined over IPv4', async () => {
    const [hub, home] = [await internet.publicHost({ ip6: true }), await (await internet.homeRouter()).addHost({ ip6: true })]
    const [first, node] = [await startOn(hub), await startOn(home, hub.ip4)]
    await serves(node)
    await eventually(async () => expect((await first.call('addressesOf', node.id))[0]).to.equal(at(home.ip6)))
  })

  it('withdraws a public address whose ports are closed', async () => {
    const [hub, host] = [await internet.publicHost(), await internet.publicHost()]
    host.closePorts()
    await startOn(hub)
    const node = await startOn(host, hub.ip4)
    await eventually(async () => expect(await announced(node)).to.not.include(at(host.ip4)), 100_000)
    expect(await node.call('status')).to.include({ mode: 'client', joined: true })
  })

  for (const [room, limits] of [['all', {}], ['only some', { addressBytes: 512 }]] as const) {
    it(`serves from a host with 32 container bridges, and lists first what works, where a record has room for ${room} of its addresses`, async () => {
      const [hub, host] = [await internet.publicHost(), await internet.publicHost({ prepare: host => host.addBridges(32) })]
      const first = await startOn(hub, undefined, { init: { limits } })
      const node = await startOn(host, hub.ip4, { init: { limits }, listen: ['/ip4/0.0.0.0/tcp/4001', '/ip4/0.0.0.0/tcp/4002/ws', '/ip4/0.0.0.0/tcp/4003'] })
      expect(await announced(node)).to.have.length(102)
      await serves(node)
      await eventually(async () => {
        const listed = await first.call('addressesOf', node.id)
        expect(listed.length === 102).to.equal(room === 'all')
        expect(listed.slice(0, 3).map(address => address.split('/')[2])).to.deep.equal([host.ip4, host.ip4, host.ip4])
      })
    })
  }
})
