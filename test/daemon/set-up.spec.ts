import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Daemons, cidOf, eventually, succeeds } from '../support/daemons.ts'

describe('setting a node up', () => {
  const daemons = new Daemons()
  const unused = name => join(daemons.folder(), name)
  afterEach(async () => await daemons.stop())

  /** Runs the command that a message ends with. */
  async function follow (message) {
    const [, command] = /start it with: shingle (.*)\n$/.exec(message)
    const run = daemons.spawn(command.split(' '))
    await run.printed(/is ready/)
    return { command, run }
  }

  it('gives an id before any daemon has run, which it then keeps', async () => {
    const repo = unused('repo')
    expect(await daemons.run('id', '--repo', repo)).to.include({ code: 1 }).and.to.have.property('stderr').that.includes('shingle init')
    expect(existsSync(repo)).to.equal(false)
    const { stdout } = await succeeds(daemons.run('init', '--repo', repo))
    const peerId = stdout.trim()
    expect((await succeeds(daemons.run('id', '--repo', repo))).stdout).to.equal(stdout)

    const daemon = await daemons.start({ repo, args: ['--allow', peerId] })
    expect(daemon.peerId).to.equal(peerId)
    expect((await succeeds(daemon.run('init', '--json'))).json).to.deep.equal({ peerId, repo, created: false })
    await daemon.process.kill()
    expect((await succeeds(daemon.run('id', '--json'))).json).to.deep.equal({ peerId, addresses: [] })
  })

  it('makes a swarm key that only its owner reads, and never overwrites one', async () => {
    const [repo, key] = [unused('repo'), unused('swarm.key')]
    await succeeds(daemons.run('init', '--repo', repo, '--new-swarm-key', key))
    const made = readFileSync(key, 'utf8')
    expect(made).to.match(/^\/key\/swarm\/psk\/1\.0\.0\/\n\/base16\/\n[\da-f]{64}\n$/)
    expect(statSync(key).mode & 0o777).to.equal(0o600)
    for (const [other, path] of [[unused('repo'), key], [repo, unused('second.key')]]) {
      expect((await daemons.run('init', '--repo', other, '--new-swarm-key', path)).code).to.equal(2)
    }
    expect(readFileSync(key, 'utf8')).to.equal(made)
    expect(await daemons.launch({ repo }).finished).to.include({ code: 2 }).and.to.have.property('stderr').that.includes(`--swarm-key ${key}`)
  })

  it('keeps a private repo private unless told plainly, and advises a start that drops no setting', async () => {
    const cwd = daemons.folder()
    writeFileSync(join(cwd, 'swarm.key'), 'ab'.repeat(32))
    const args = ['--swarm-key', 'swarm.key', '--no-sync', '--router', '{"replication":9}']
    const daemon = await daemons.start({ cwd, args, env: { SHINGLE_NETWORK: 'acme', SHINGLE_STORAGE: '1GB' } })
    await daemon.process.kill('SIGTERM')

    const refused = await daemons.launch({ repo: daemon.repo }).finished
    expect([refused.code, refused.stdout]).to.deep.equal([2, ''])
    expect(refused.stderr).to.include('--leave-private-network')
    for (const { stderr } of [refused, await daemon.run('status')]) {
      const { command, run } = await follow(stderr.replace(/'/g, ''))
      expect(command).to.include(`--swarm-key ${join(cwd, 'swarm.key')}`).and.to.include('--no-sync')
      const { protocol, replication, storage } = (await succeeds(daemon.run('status', '--json'))).json
      expect([protocol, replication, storage.capacity]).to.deep.equal(['/shingle/acme/1.0.0', 9, 1e9])
      await run.kill('SIGTERM')
    }

    const opened = await daemons.start({ repo: daemon.repo, args: ['--leave-private-network'] })
    await opened.process.printed(/has left its private network/, 'stderr')
    await opened.process.kill('SIGTERM')
    await daemons.start({ repo: daemon.repo })
  })

  it("invites a node of the same kind, with the block store's shared settings", async () => {
    const peerId = (await succeeds(daemons.run('init', '--repo', unused('repo')))).stdout.trim()
    const run = daemons.launch({ args: ['--allow', peerId, '--coding', '2+1', '--slot-size', '1MiB', '--storage', '1.5GB', '--kad'] })
    await run.printed(new RegExp(`--allow ${peerId} --coding 2\\+1 --slot-size 1MiB --storage 1500MB --kad `))
  })

  it('shows a mismatch only until the peer agrees', async () => {
    const usual = await daemons.start()
    const odd = await daemons.start({ join: usual.addresses[0], args: ['--router', '{"replication":9}'] })
    await eventually(async () => (await usual.status()).lastMismatch?.includes('"replication"'))
    await odd.process.kill('SIGTERM')
    await daemons.start({ repo: odd.repo, join: usual })
    expect(await usual.status()).to.not.have.property('lastMismatch')
  })
})

describe("a node's own keys", () => {
  const daemons = new Daemons()
  let first, second
  before(async () => { [first, second] = await daemons.network(2) })
  after(async () => await daemons.stop())

  it('are listed in forms that provide reads back', async () => {
    const cids = Array.from({ length: 600 }, (_, i) => cidOf(`${i}`))
    await succeeds(first.start(['provide'], { input: cids.join('\n') }).finished)
    await succeeds(first.run('unprovide', `${cids.pop()}`))
    for (const name of ['release', 'two\nlines, #1', 'gone']) await succeeds(first.run('publish', name, 'value'))
    await succeeds(first.run('unpublish', 'gone'))

    const [text, json] = [await succeeds(first.run('provided')), await succeeds(first.run('provided', '--json'))]
    expect(json.json.names).to.have.members(['release', 'two\nlines, #1'])
    expect(text.stdout.split('\n')).to.have.members([...json.json.cids, '# name "release"', '# name "two\\nlines, #1"', ''])
    expect((await succeeds(second.run('provided', '--json'))).json).to.deep.equal({ cids: [], names: [] })
    for (const { stdout: input } of [text, json]) {
      const run = await succeeds(second.start(['provide', '--file', '-', '--json'], { input }).finished)
      expect([run.json.provided, run.stderr]).to.deep.equal([599, ''])
    }
    for (const cid of [cids[0], cids[598]]) expect((await second.run('find-providers', `${cid}`, '--json')).json.providers).to.have.length(2)
  })

  it('do not include a name that was never published, and unpublishing it says so', async () => {
    expect(await first.run('unpublish', 'typo')).to.include({ stdout: '' }).and.to.have.property('stderr').that.includes('typo was never published')
    await succeeds(first.run('publish', 'once', 'value'))
    for (const wasPublished of [true, false]) expect((await first.run('unpublish', 'once', '--json')).json).to.include({ wasPublished })
  })

  it('are not called absent by a lookup that runs out of time', async () => {
    expect((await first.run('find-providers', `${cidOf('absent')}`, '--timeout', '5')).code).to.equal(2)
    await succeeds(first.run('find-peer', second.peerId, '--timeout', '1m'))
    first.process.child.kill('SIGSTOP')
    for (const args of [['find-providers', `${cidOf('absent')}`], ['find-peer', second.peerId], ['resolve', second.peerId, 'name']]) {
      const run = await first.run(...args, '--timeout', '50ms', '--json')
      expect([run.code, run.json.error.name]).to.deep.equal([1, 'TimeoutError'])
    }
  })
})
