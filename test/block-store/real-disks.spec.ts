import { execFileSync, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'chai'
import { CID } from 'multiformats/cid'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'

const MiB = 2 ** 20

function fragmentsOf ({ repo }) {
  return readdirSync(join(repo, 'fragments'), { recursive: true }).filter(name => name.endsWith('.data')).map(name => join(repo, 'fragments', name))
}

describe('the block store on real disks', function () {
  this.timeout(300_000)
  const daemons = new Daemons()
  const mounts = []
  let args

  afterEach(async () => {
    for (const path of mounts.splice(0)) execFileSync('umount', ['--lazy', path])
    await daemons.stop()
  })

  /** Skips the test where it cannot mount one, which takes root. */
  function smallDisk (test, path = daemons.folder()) {
    mkdirSync(path, { recursive: true })
    try {
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=48m', 'tmpfs', path], { stdio: 'ignore' })
    } catch {
      test.skip()
    }
    mounts.push(path)
    return path
  }

  function fill (folder) {
    expect(() => writeFileSync(join(folder, `filler-${readdirSync(folder).length}-${Date.now()}`), Buffer.alloc(48 * MiB))).to.throw('ENOSPC')
  }

  const makeRoom = folder => readdirSync(folder).filter(name => name.startsWith('filler')).forEach(name => rmSync(join(folder, name)))
  const storageOf = async daemon => (await daemon.status()).storage
  const untilState = async (daemon, state) => await eventually(async () => (await storageOf(daemon)).state === state, 90_000)

  async function startHosts (repos, slotSize = '2MiB') {
    const key = join(daemons.folder(), 'swarm.key')
    writeFileSync(key, randomBytes(32).toString('hex'))
    args = ['--swarm-key', key, '--storage', '256MiB', '--coding', '2+1', '--slot-size', slotSize]
    return await restart(repos.map(repo => ({ repo })))
  }

  async function restart (stopped) {
    const hosts = []
    for (const { repo } of stopped) hosts.push(await daemons.start({ repo, join: hosts[0], args }))
    for (const host of hosts) await eventually(async () => (await storageOf(host)).hosts === hosts.length)
    return hosts
  }

  async function add (daemon, content) {
    const run = await daemon.start(['add', '-'], { input: content }).finished
    expect(run.code, run.stderr).to.equal(0)
    return { cid: run.stdout.trim(), content }
  }

  async function expectReadable (daemon, files) {
    for (const { cid, content } of files) {
      const run = await daemon.run('cat', cid)
      expect(content.equals(run.bytes), run.stderr).to.equal(true)
    }
  }

  it('keeps all that it acknowledged after the disks have filled and room was made', async function () {
    let hosts = await startHosts([0, 1, 2].map(() => smallDisk(this)))
    const client = await daemons.start({ join: hosts[1], args: [...args.slice(0, 2), '--client'] })
    const files = [await add(client, randomBytes(3 * MiB))]
    const listOf = (name, count) => Array.from({ length: count }, (_, at) => cidOf(`${name} ${at}`)).join('\n')
    const provide = async (name, count) => await hosts[0].start(['provide', '-'], { input: listOf(name, count) }).finished

    // Twice, so that the repo's own reserve is taken too.
    for (const { repo } of hosts) fill(repo)
    await provide('while the reserve lasts', 300)
    await hosts[0].process.printed(/reserve is in use/, 'stderr')
    fill(hosts[0].repo)
    expect((await provide('with no room', 3000)).code).to.equal(1)
    await hosts[0].process.printed(/Cannot write to the datastore/, 'stderr')
    for (const adder of [hosts[0], client]) {
      const refused = await adder.start(['add', '-'], { input: randomBytes(3 * MiB) }).finished
      expect([refused.code, refused.stderr]).to.satisfy(([code, text]) => code === 1 && /full|cannot write to its disk/.test(text), refused.stderr)
    }
    expect((await hosts[1].run('hosts')).stdout).to.match(/full|no space/i)
    await expectReadable(hosts[1], files)

    for (const { repo } of hosts) makeRoom(repo)
    await untilState(hosts[0], 'safe')
    for (let count = 0; count < 3; count++) files.push(await add(hosts[0], randomBytes(2 * MiB)))
    expect((await provide('with room again', 2000)).code).to.equal(0)
    const { own } = (await hosts[0].status()).records

    await Promise.all(hosts.map(async host => await host.process.kill('SIGTERM')))
    hosts = await restart(hosts)
    await expectReadable(hosts[1], files)
    expect((await hosts[0].status()).records.own).to.be.at.least(Math.max(own, 2000))
    await untilState(hosts[0], 'safe')
  })

  it('starts on a disk that filled while it was off, and serves what it has', async function () {
    let hosts = await startHosts([0, 1, 2].map(() => smallDisk(this)))
    const files = [await add(hosts[0], randomBytes(3 * MiB))]
    await Promise.all(hosts.map(async host => await host.process.kill('SIGTERM')))
    for (const { repo } of hosts) fill(repo)
    hosts = await restart(hosts)
    expect(hosts[0].process.stderr).to.include('is full')
    await expectReadable(hosts[0], files)
  })

  it('reports a disk that has turned read-only, starts on it, writes past it, and drains it', async function () {
    const repos = [0, 1, 2].map(() => daemons.folder())
    const disk = smallDisk(this, join(repos[2], 'fragments'))
    const hosts = await startHosts(repos)
    const files = [await add(hosts[0], randomBytes(6 * MiB)), await add(hosts[0], randomBytes(100))]
    await hosts[2].process.kill()
    execFileSync('mount', ['-o', 'remount,ro', disk])
    const sick = await daemons.start({ repo: repos[2], join: hosts[0], args })
    await eventually(async () => (await storageOf(hosts[0])).concerns[0]?.cause === 'failing')
    await sick.process.printed(/cannot write to its disk: .*read-only/, 'stderr')
    expect((await hosts[0].run('repair', '--json')).json.status).to.include({ writable: false })
    expect((await storageOf(sick)).host.fragments.damaged, 'fragments that it could not read').to.equal(0)

    await daemons.start({ join: hosts[0], args })
    await eventually(async () => (await storageOf(sick)).hosts === 4)
    files.push(await add(hosts[0], randomBytes(1000)))
    expect(await sick.run('drain')).to.include({ code: 0 })
    await sick.process.kill()
    await untilState(hosts[0], 'safe')
    await expectReadable(hosts[0], files)
  })

  it('survives the swapping of every disk in turn, and the loss of a datastore, if the operator waits for "safe"', async () => {
    const hosts = await startHosts([0, 1, 2].map(() => daemons.folder()))
    const files = [await add(hosts[0], randomBytes(6 * MiB))]
    for (const [at, isRemoved] of [...[0, 1, 2].map(at => [at, name => name !== 'identity']), [0, name => name === 'datastore']]) {
      const [{ repo, process }, witness] = [hosts[at], hosts[(at + 1) % 3]]
      const count = fragmentsOf(hosts[at]).length
      await process.kill('SIGTERM')
      await untilState(witness, 'at-risk')
      for (const name of readdirSync(repo).filter(isRemoved)) rmSync(join(repo, name), { recursive: true })
      hosts[at] = await daemons.start({ repo, join: witness, args })
      await untilState(witness, 'safe')
      expect(fragmentsOf(hosts[at])).to.have.length(count)
    }
    expect((await storageOf(hosts[0])).host.fragments.rebuilt).to.equal(0)
    await expectReadable(hosts[0], files)
  })

  it('is at risk on every node while a running host has no fragments/, does not drain it, and is safe once that is back', async () => {
    const hosts = await startHosts([0, 1, 2, 3].map(() => daemons.folder()))
    const files = [await add(hosts[0], randomBytes(6 * MiB)), await add(hosts[0], randomBytes(100))]
    await untilState(hosts[0], 'safe')
    const host = hosts.find(host => fragmentsOf(host).length > 0)
    const folder = join(host.repo, 'fragments')
    renameSync(folder, `${folder}.away`)
    for (const each of hosts) {
      expect(await storageOf(each)).to.include({ state: 'at-risk' }).and.to.have.property('problem').that.includes('emptied, unmounted or replaced')
    }
    expect(await host.run('drain')).to.include({ code: 1, stdout: '' })
    await expectReadable(host, files)
    renameSync(`${folder}.away`, folder)
    await untilState(hosts[0], 'safe')

    rmSync(folder, { recursive: true })
    expect(await hosts[0].run('repair')).to.include({ code: 0 }).and.to.have.property('stdout').that.matches(/mended [1-9]/)
    await hosts.find(other => other !== host).process.kill()
    await expectReadable(host, files)
  })

  it('lists its files again, with their names, after every datastore is lost', async () => {
    let hosts = await startHosts([0, 1, 2].map(() => daemons.folder()))
    const content = randomBytes(1000)
    await hosts[0].start(['add', '-', '--name', 'small'], { input: content }).finished
    const { json: listed } = await hosts[1].run('ls', '--json')
    await Promise.all(hosts.map(async host => await host.process.kill()))
    for (const { repo } of hosts) rmSync(join(repo, 'datastore'), { recursive: true })
    hosts = await restart(hosts)
    expect(await hosts[0].run('repair')).to.include({ code: 0 })
    expect((await hosts[2].run('ls', '--json')).json).to.deep.equal(listed)
    await expectReadable(hosts[2], [{ cid: 'small', content }])
  })

  it('says "cannot read now" while its hosts are short of file descriptors, and works once they are not', async function () {
    if (spawnSync('prlimit', ['--version']).status !== 0) this.skip()
    const hosts = await startHosts([0, 1, 2].map(() => daemons.folder()))
    const files = [await add(hosts[0], randomBytes(100_000))]
    const limit = count => hosts.slice(1).forEach(({ process }) => execFileSync('prlimit', ['--pid', `${process.child.pid}`, `--nofile=${count}:`]))
    limit(3)
    expect((await hosts[0].run('cat', files[0].cid)).stderr).to.include('cannot be read now')
    expect((await fetch(`${hosts[0].api}/api/v1/blocks/${files[0].cid}`, { headers: { authorization: `Bearer ${hosts[0].token}` } })).status).to.equal(503)
    limit(1024)
    await expectReadable(hosts[1], files)
    expect(await hosts[1].run('ls')).to.include({ code: 0 })
    await untilState(hosts[0], 'safe')
  })

  it('tells of risk and of loss in every place that an operator looks', async () => {
    const hosts = await startHosts([0, 1, 2].map(() => daemons.folder()))
    const [watcher] = hosts
    const get = async path => await fetch(`${watcher.api}${path}`)
    const [lost, mendable] = [await add(watcher, randomBytes(20_000)), await add(watcher, randomBytes(20_000))]
    const fragment = (host, { cid }) => fragmentsOf(host).find(path => path.includes(Buffer.from(CID.parse(cid).multihash.bytes).toString('hex')))
    expect((await watcher.run('status')).stdout).to.match(/Safety +safe: any 1 host may be lost \(asked .* ago\)/)
    expect((await get('/health/storage')).status).to.equal(200)
    expect(await watcher.run('repair')).to.include({ code: 0 }).and.to.have.property('stdout').that.includes('Checked 15 fragments, and mended 0.')

    const draft = join(dirname(fragment(hosts[2], lost)), '.cut-short.data.tmp')
    writeFileSync(draft, '')
    await hosts[2].process.kill()
    await watcher.process.printed(new RegExp(`"warn".*at risk: no more hosts may be lost; ${hosts[2].peerId} does not answer`), 'stderr')
    expect((await watcher.run('hosts')).stdout).to.match(new RegExp(`${hosts[2].peerId} +/ip4/127.0.0.1/tcp/\\d+ +silent for .* 268 MB +\\d+ +-`))
    expect((await get('/health/storage')).status).to.equal(503)
    expect(await (await get('/metrics')).text()).to.include('shingle_blockstore_state{state="at-risk"} 1').and.to.include(`host="${hosts[2].peerId}",cause="silent"} 1`)
    hosts[2] = await daemons.start({ repo: hosts[2].repo, join: watcher, args })
    expect(existsSync(draft)).to.equal(false)
    await untilState(watcher, 'safe')

    for (const host of hosts.slice(1)) rmSync(fragment(host, lost))
    writeFileSync(fragment(hosts[1], mendable), 'rot')
    const repair = await watcher.run('repair')
    expect(repair.code).to.equal(1)
    expect(repair.stdout).to.include('mended 1').and.to.include(`\n${lost.cid}\n`).and.to.include('unreadable: 1 block, and 1 damaged file')
    expect(repair.stdout).to.include(`${lost.cid}: it lacks 1 of its blocks`)
    expect((await watcher.run('ls')).stdout).to.match(new RegExp(`^${lost.cid} +20 kB +damaged `, 'm'))
    expect((await watcher.run('cat', lost.cid)).stderr).to.include('is lost')
    await watcher.process.printed(/"warn".*unreadable: 1 block/, 'stderr')
    await hosts[1].process.printed(/found \d fragments? damaged or missing/, 'stderr')
    await eventually(async () => {
      const health = await get('/health')
      expect(health.status).to.equal(200)
      return expect((await health.json()).storage).to.include({ state: 'unreadable', unreadableBlocks: 1 })
    })
    expect(await (await get('/metrics')).text()).to.include('\nshingle_blockstore_unreadable_blocks 1\n')
  })

  it('cuts files and folders into blocks that a store with the smallest slots takes', async () => {
    const [host] = await startHosts([0, 1, 2].map(() => daemons.folder()), '64KiB')
    const folder = daemons.folder()
    const names = Array.from({ length: 200 }, (_, at) => String(at).padEnd(250, '-'))
    for (const name of names) writeFileSync(join(folder, name), 'small')
    const content = Buffer.alloc(24 * MiB, 'sixteen bytes of')
    writeFileSync(join(folder, 'large'), content)
    const run = await host.run('add', folder)
    expect(run.code, run.stderr).to.equal(0)
    await expectReadable(host, [{ cid: `${run.stdout.trim()}/large`, content }, { cid: `${run.stdout.trim()}/${names[199]}`, content: Buffer.from('small') }])
  })
})
