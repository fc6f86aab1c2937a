import { randomBytes } from 'node:crypto'
import { expect } from 'chai'
import { Daemons, eventually, succeeds } from '../support/daemons.ts'
import { Internet, canMakeInternet } from '../support/internet.ts'
import { NodeProcesses } from '../support/node-processes.ts'
import { blocksIn, expectPrinted, pageOf, runScript } from '../support/tutorial.ts'

describe('daemons on a small internet', function () {
  this.timeout(240_000)
  const [internet, processes, daemons] = [new Internet(), new NodeProcesses(), new Daemons()]
  before(function () { if (!canMakeInternet) this.skip() })
  afterEach(async () => {
    await Promise.all([processes.stop(), daemons.stop()])
    internet.stop()
  })

  /** With no flag but its repo and whom to join. */
  async function daemonOn ({ through }, ...args) {
    const repo = daemons.folder()
    const process = daemons.spawn(['daemon', '--repo', repo, ...args], { through })
    const [, contact] = await process.printed(/--bootstrap (\S+)/)
    return { process, contact, run: async (...words) => await succeeds(daemons.spawn([...words, '--repo', repo], { through }).finished) }
  }

  it('do what the page on running a network says, on two rented hosts and one in a cloud', async () => {
    const hosts = { host1: await internet.publicHost(), host2: await internet.publicHost({ ip6: true }), host3: await internet.cloudHost() }
    const homes = Object.fromEntries(Object.keys(hosts).map(name => [name, daemons.folder()]))
    const page = pageOf('running-a-network.md').replaceAll('192.0.2.1', hosts.host1.ip4)
    const programs = { scp: `cp "\${@/#${hosts.host1.ip4}:/${homes.host1}/}"` }
    let printed = ''
    for (const script of blocksIn(page, 'sh')) {
      for (const name of script.split('\n')[0].match(/host\d/g)) {
        printed += await runScript(daemons, script, { through: hosts[name].through, cwd: homes[name], env: { HOME: homes[name] }, programs })
      }
    }
    expectPrinted(printed, page)
  })

  it('let Helia fetch a file from behind a home router, among providers that refuse and that are silent', async () => {
    const hosts = [await internet.publicHost(), await internet.publicHost({ ip6: true }), await internet.cloudHost()]
    const first = await daemonOn(hosts[0])
    expect(first.contact).to.include(`/ip4/${hosts[0].ip4}/tcp/4080`)
    const servers = [first, ...await Promise.all(hosts.slice(1).map(host => daemonOn(host, '--bootstrap', first.contact)))]
    for (const { run } of servers) await eventually(async () => expect((await run('status', '--json')).json).to.include({ mode: 'server', neighbours: 2 }))
    await servers[2].process.printed(new RegExp(`Reachable at /ip4/${hosts[2].ip4}/tcp/4080`), 'stderr')

    async function joinFrom ({ through }, settings) {
      const node = await processes.start({ through, listen: ['/ip4/0.0.0.0/tcp/0'], ...settings })
      await node.call('dial', first.contact)
      return node
    }
    const content = randomBytes(750_000).toString('hex')
    const seeder = await joinFrom(await internet.cloudHost(), { isHelia: true })
    const cid = await seeder.call('add', content)

    const deadHosts = await Promise.all(Array.from({ length: 6 }, () => internet.publicHost()))
    const dead = await Promise.all(deadHosts.map(host => joinFrom(host, { init: { clientMode: true } })))
    for (const node of dead) await node.call('provideCid', cid)
    for (const host of deadHosts.slice(0, 3)) host.cutOff()
    await Promise.all(dead.map(node => node.kill()))

    for (const router of [await internet.homeRouter(), await internet.homeRouter()]) {
      const fetcher = await joinFrom(await router.addHost(), { isHelia: true })
      expect(await fetcher.call('cat', cid) === content).to.equal(true)
    }
    const { providers } = (await servers[1].run('find-providers', cid, '--json')).json
    expect(providers.map(({ alive }) => alive)).to.deep.equal([true, ...dead.map(() => false)])
    expect(providers[0].id).to.equal(seeder.id)
  })
})
