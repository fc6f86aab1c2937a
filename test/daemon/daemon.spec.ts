import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Daemons, cidOf, eventually, freePort } from '../support/daemons.ts'

describe('shingle daemon', () => {
  const daemons = new Daemons()
  afterEach(async () => daemons.stop())

  it('routes between three processes, and comes back whole from kill -9', async () => {
    const [a, b, c] = await daemons.network(3)
    const cid = `${cidOf('end to end')}`
    expect((await a.run('provide', cid)).code).to.equal(0)
    expect((await a.run('publish', 'release', 'v1')).code).to.equal(0)

    expect((await b.run('find-providers', cid)).stdout).to.include(a.peerId)
    const { Providers } = await (await fetch(`${c.api}/routing/v1/providers/${cid}`)).json()
    expect(Providers.map(provider => provider.ID)).to.deep.equal([a.peerId])

    // All die, so what is found afterwards can only have come from disk.
    await Promise.all([a, b, c].map(async daemon => daemon.process.kill('SIGKILL')))
    const orphaned = await b.run('status')
    expect(orphaned.code).to.equal(1)
    expect(orphaned.stderr).to.include('No daemon is running')

    const newB = await daemons.start({ repo: b.repo })
    expect(newB.peerId).to.equal(b.peerId)
    expect(newB.token).to.not.equal(b.token)
    expect((await newB.run('find-providers', cid)).stdout).to.include(a.peerId)
    expect((await newB.run('resolve', a.peerId, 'release')).stdout).to.equal('v1\n')

    const newA = await daemons.start({ repo: a.repo, join: newB })
    expect(newA.peerId).to.equal(a.peerId)
    expect((await newA.status()).records.own).to.equal(2)
    await eventually(async () => (await newB.run('find-providers', cid)).stdout.includes(newA.addresses[0].replace(/\/p2p\/.*/, '')))
  })

  it('rejoins after a restart with no bootstrap peer', async () => {
    const [a, b] = await daemons.network(2)
    await b.process.kill('SIGTERM')
    const again = await daemons.start({ repo: b.repo })
    await eventually(async () => (await again.run('peers')).stdout.includes(a.peerId))
  })

  it('prints one line of JSON, and keeps its secrets private', async () => {
    const daemon = await daemons.start()
    await daemon.process.kill('SIGKILL')
    expect(daemon.process.json).to.have.all.keys('peerId', 'addresses', 'api')
    expect(daemon.addresses[0]).to.match(new RegExp(`^/ip4/127.0.0.1/tcp/[1-9]\\d*/p2p/${daemon.peerId}$`))
    expect(daemon.api).to.match(/^http:\/\/127.0.0.1:[1-9]\d*$/)
    for (const file of ['identity', 'token']) expect(statSync(join(daemon.repo, file)).mode & 0o777).to.equal(0o600)
  })

  it('prints a command that joins it, shared settings included', async () => {
    const first = daemons.launch({ repo: join(daemons.folder(), 'node'), args: ['--network', 'acme', '--router', '{"replication":9}'] })
    const [, command] = await first.printed(/^ {2}shingle (daemon .*)\n/m)
    const second = daemons.spawn(command.split(' ').map(word => word.replaceAll("'", '')))
    await second.printed(/Joined a network/, 'stderr')
  })

  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    it(`leaves its network and exits 0 on ${signal}, even with a watch open`, async () => {
      const [a, b] = await daemons.network(2)
      const watch = a.start(['watch', `${cidOf('never provided')}`])
      expect((await a.process.kill(signal)).code).to.equal(0)
      expect(existsSync(join(a.repo, 'api'))).to.equal(false)
      expect((await watch.finished).code).to.equal(1)
      await eventually(async () => (await b.status()).neighbours === 0)
    })
  }

  it('refuses a second daemon on its repo, and goes on working', async () => {
    const first = await daemons.start()
    const second = await daemons.launch({ repo: first.repo }).finished
    expect(second.code).to.equal(1)
    expect(second.stderr).to.include('already running').and.include(first.api)
    expect((await first.run('id')).stdout).to.include(first.peerId)
  })

  it('names a port that is taken, and the flag that changes it', async () => {
    const first = await daemons.start()
    const forPeers = await daemons.launch({ listen: first.addresses[0].replace(/\/p2p\/.*/, '') }).finished
    const forHttp = await daemons.launch({ args: ['--api', first.api] }).finished
    expect([forPeers.code, forHttp.code]).to.deep.equal([1, 1])
    expect(forPeers.stderr).to.match(/^error: .*the port is in use.*--listen.*\n$/)
    expect(forHttp.stderr).to.match(/^error: .*the port is in use.*--api.*\n$/)
  })

  it('reports an unreachable bootstrap peer, is unhealthy meanwhile, and joins once it is up', async () => {
    const address = `/ip4/127.0.0.1/tcp/${await freePort()}`
    const early = await daemons.start({ join: address })
    await early.process.printed(/Cannot reach the bootstrap peer .*nothing listens there/, 'stderr')
    expect((await fetch(`${early.api}/health`)).status).to.equal(503)

    await daemons.start({ listen: address })
    await early.process.printed(/Reached the bootstrap peer/, 'stderr')
    await eventually(async () => (await fetch(`${early.api}/health`)).ok)
  })

  it('says so when another node answers at a bootstrap address', async () => {
    const [a, b] = await Promise.all([daemons.start(), daemons.start()])
    const misled = await daemons.start({ join: a.addresses[0].replace(a.peerId, b.peerId) })
    await misled.process.printed(/the handshake failed, .*another peer id/, 'stderr')
  })

  it('takes a bootstrap list that names itself, as a fleet shares one', async () => {
    const address = `/ip4/127.0.0.1/tcp/${await freePort()}`
    const daemon = await daemons.start({ listen: address, join: address })
    await eventually(async () => (await fetch(`${daemon.api}/health`)).ok)
    expect(daemon.process.stderr).to.equal('')
  })

  it('takes settings from flags, the environment and the config file', async () => {
    const repo = daemons.folder()
    writeFileSync(join(repo, 'config.json'), Buffer.from('\ufeff{\r\n"network": "file", "client": true, "router": {"replication": 9}\r\n}', 'utf16le'))
    const daemon = await daemons.start({ repo, env: { SHINGLE_NETWORK: 'env', SHINGLE_CLIENT: 'true' }, args: ['--no-client'] })
    expect(await daemon.status()).to.include({ protocol: '/shingle/env/1.0.0', mode: 'server', replication: 9 })
    expect((await daemons.spawn(['id'], { env: { SHINGLE_REPO: repo } }).finished).stdout).to.include(daemon.peerId)
    expect(readFileSync(join(repo, 'version'), 'utf8')).to.equal('shingle/1\n')
  })

  it("is a kad gateway only when told, on IPFS's protocols or on the one given", async () => {
    const started = await Promise.all([[], ['--kad'], ['--kad-protocol', '/my-app/kad/1.0.0']].map(args => daemons.start({ args })))
    const protocols = await Promise.all(started.map(async daemon => (await daemon.status()).kad?.protocols))
    expect(protocols).to.deep.equal([undefined, ['/ipfs/kad/1.0.0', '/ipfs/lan/kad/1.0.0'], ['/my-app/kad/1.0.0']])
  })

  it('exits 2 for a wrong setting, naming it', async () => {
    for (const [args, message] of [
      [['--bootstrap', 'nonsense'], '--bootstrap: "nonsense" is not a multiaddr'],
      [['--router', '{"replicaton": 9}'], 'replicaton'],
      [['--router', '{"protocol": "/x"}'], 'Use --network'],
      [['--kad-protocol', 'kad'], '--kad-protocol: Expected a protocol'],
      [['--kad-limits', '{"clients": 5}'], 'without --kad'],
      [['--kad', '--kad-limits', '{"client": 5}'], 'limits.client'],
      [['--listen', '/ip4/127.0.0.1/tcp/0/wss'], 'proxy'],
      [['--swarm-key', join(daemons.folder(), 'absent')], 'it does not exist']
    ] as Array<[string[], string]>) {
      const { code, stderr } = await daemons.launch({ args }).finished
      expect({ code, lines: stderr.split('\n').length }, stderr).to.deep.equal({ code: 2, lines: 2 })
      expect(stderr).to.include(message)
    }
  })
})
