import { randomBytes } from 'node:crypto'
import { cpSync, readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { eventually, succeeds } from '../support/daemons.ts'
import { CHUNK, twoHosts } from '../support/two-hosts.ts'

describe("the store's list of files", function () {
  this.timeout(300_000)
  const { daemons, hosts, start, folderOf, fileOf, add, json, reads, fragments, http, putBlock, putNode } = twoHosts()
  const startClient = async (options = {}) => await start({ ...options, join: hosts[0] }, [])
  const called = async name => (await json('ls')).files.filter(file => file.name === name)

  it('shows who added each file, and the space of each adder, only to a caller with the token', async () => {
    expect(await json('ls')).to.deep.equal({ files: [], adders: [] })
    const [startedAt, client] = [Date.now(), await startClient()]
    const cid = await add(fileOf(randomBytes(1234), 'a name'), client)
    await add(fileOf(randomBytes(100)))
    await client.process.kill()
    const { files: [file], adders } = await json('ls')
    expect(file).to.include({ cid, name: 'a name', size: 1234, isFolder: false, addedBy: client.peerId, state: 'whole' })
    expect(Date.parse(file.addedAt)).to.be.within(startedAt, Date.now())
    expect(adders).to.deep.equal([{ id: client.peerId, files: 1, bytes: 1234 }, { id: hosts[0].peerId, files: 1, bytes: 100 }])
    expect((await hosts[1].run('ls')).stdout)
      .to.match(new RegExp(`^${cid} +1.23 kB +\\d{4}-.*Z +…${client.peerId.slice(-8)} +a name$[^]*^${client.peerId} +1 +1.23 kB$`, 'm'))
    for (const list of ['files', 'unlisted', 'provided']) expect((await fetch(`${hosts[0].api}/api/v1/${list}`)).status).to.equal(401)
    expect((await json('rm', 'a name')).removed[0]).to.include({ cid, released: 1 })
  })

  it('reads a file by its name, which may have slashes, and a path may follow', async () => {
    await json('add', folderOf({ 'in/side': 'found' }), '--name', 'backups/2026')
    await reads('backups/2026/in/side', 'found')
    expect((await json('ls', 'backups/2026/')).entries.map(({ name }) => name)).to.deep.equal(['in'])
    await add(fileOf('plain', 'notes.txt'))
    const cwd = daemons.folder()
    await succeeds(hosts[1].start(['get', 'notes.txt'], { cwd }).finished)
    expect([readdirSync(cwd), readFileSync(join(cwd, 'notes.txt'), 'utf8')]).to.deep.equal([['notes.txt'], 'plain'])
    expect(await hosts[0].run('cat', 'backups')).to.include({ code: 2 }).and.to.have.property('stderr').that.includes('Nor is it a name')
  })

  it('has an entry for each name, and asks for a choice where a name or a CID means several', async () => {
    const path = fileOf('unchanged since Monday')
    const [{ cid }] = [await json('add', path, '--name', 'monday'), await json('add', path, '--name', 'tuesday')]
    const listed = await json('ls')
    await json('add', path, '--name', 'monday')
    expect(await json('ls')).to.deep.equal(listed)

    const [[monday], [tuesday]] = [await called('monday'), await called('tuesday')]
    const refused = await hosts[0].run('rm', cid)
    expect(refused).to.include({ code: 1, stdout: '' })
    expect(refused.stderr).to.match(new RegExp(`means 2 entries.*\\n  ${monday.id}  "monday".*\\n  ${tuesday.id}  "tuesday"`))
    expect(await http('DELETE', `files/${cid}`)).to.include('AmbiguousError')
    expect((await json('rm', monday.id)).removed[0]).to.include({ released: 0, shared: 1 })
    await reads('tuesday', 'unchanged since Monday')

    const { cid: later } = await json('add', fileOf('changed'), '--name', 'tuesday')
    expect((await hosts[0].run('cat', 'tuesday')).stderr).to.include(`\n  ${cid} `).and.to.include(`\n  ${later} `)
    expect((await json('rm', 'tuesday', '--all')).removed.map(({ cid }) => cid)).to.deep.equal([cid, later])
  })

  it('frees the blocks that nothing else needs, and lets a node with the key alone remove only its own files', async () => {
    const [before, client] = [fragments(), await startClient()]
    const [common, own, theirs] = [0, 1, 2].map(() => randomBytes(CHUNK))
    const [first, second] = [await add(fileOf(Buffer.concat([common, own, theirs]))), await add(fileOf(common))]
    const third = await add(fileOf(theirs), client)
    expect(fragments()).to.equal(before + 6)
    expect(await client.run('rm', first)).to.include({ code: 1 }).and.to.have.property('stderr').that.includes('may remove only what it added')

    expect((await json('rm', first)).removed[0]).to.include({ cid: first, released: 2, shared: 2, unlisted: 0 })
    await reads(second, common)
    await reads(third, theirs)
    expect((await hosts[0].run('cat', first)).code).to.equal(1)
    const run = await hosts[1].run('rm', first, second)
    expect([run.code, run.stderr.match(/is not on the list/g).length]).to.deep.equal([1, 1])
    await succeeds(client.run('rm', third))
    expect(fragments()).to.equal(before)
  })

  it('removes nothing for a path in a folder, or an empty name', async () => {
    const cid = await add(folderOf({ inner: 'stays' }))
    for (const other of [`${cid}/inner`, '']) expect((await hosts[0].run('rm', cid, other)).code).to.equal(2)
    await reads(`${cid}/inner`, 'stays')
  })

  it('keeps the blocks of files that are not on it, until those are removed too', async () => {
    const [common, own] = [await putBlock(0x55, Buffer.from('common')), await putBlock(0x55, Buffer.from('own'))]
    const [older, other] = [await putNode('directory', [['common', common], ['own', own]]), await putNode('directory', [['same', common]])]
    expect((await json('ls', '--unlisted')).files.map(({ cid }) => cid)).to.have.members([`${older}`, `${other}`])

    expect((await json('rm', await add(fileOf('common')))).removed[0]).to.include({ released: 0, unlisted: 1 })
    expect((await hosts[0].run('rm', '--unlisted', `${common}`)).stderr).to.include('is a part of')
    expect((await json('rm', '--unlisted', `${older}`)).removed[0]).to.include({ released: 2, unlisted: 1 })
    await reads(`${other}/same`, 'common')

    const listed = await add(fileOf('common'))
    expect((await json('rm', '--unlisted', `${other}`)).removed[0]).to.include({ released: 1, shared: 1 })
    await http('DELETE', `blocks/${listed}`)
    await reads(listed, 'common')
    expect((await json('rm', listed)).removed[0]).to.include({ released: 1 })
  })

  it('shows an add whose daemon was killed as unfinished, and any host frees it', async () => {
    const [before, client] = [fragments(), await startClient()]
    client.start(['add', '-', '--name', 'cut'], { open: true }).child.stdin.write(Buffer.concat(Array(24).fill(randomBytes(CHUNK))))
    await eventually(() => fragments() === before + 2)
    await client.process.kill()
    const [{ id }] = await called('cut')
    expect((await hosts[1].run('ls')).stdout).to.match(new RegExp(`^${id} .* unfinished .* cut$`, 'm'))
    expect((await hosts[1].run('cat', 'cut')).stderr).to.include('it is unfinished')
    await succeeds(hosts[1].run('rm', 'cut'))
    expect(fragments()).to.equal(before)
  })

  it('stops the later of two daemons with one identity, and leaves the earlier at work', async () => {
    const repo = daemons.folder()
    cpSync(join(hosts[1].repo, 'identity'), join(repo, 'identity'))
    const key = JSON.parse(readFileSync(join(hosts[1].repo, 'last-start'), 'utf8')).words.find((_, at, words) => words[at - 1] === '--swarm-key')
    const { code, stderr } = await daemons.launch({ repo, join: hosts[0], args: ['--swarm-key', key] }).finished
    expect([code, stderr]).to.satisfy(() => code === 1 && stderr.includes(`Another daemon with the identity ${hosts[1].peerId} has been running for longer`), stderr)
    await reads(await add(fileOf('still here'), hosts[1]), 'still here')
  })

  it('outlives kill -9, and says that nothing is removed while a host is away', async () => {
    const cid = await add(fileOf('lasting', 'lasting'))
    await Promise.all(hosts.map(async host => await host.process.kill()))
    hosts[0] = await start({ repo: hosts[0].repo })
    expect(await hosts[0].run('rm', cid)).to.include({ code: 1, stdout: '' })
    expect(await called('lasting')).to.have.length(1)
    hosts[1] = await start({ repo: hosts[1].repo, join: hosts[0] }, [])
    await eventually(async () => (await hosts[0].status()).storage.state === 'safe', 90_000)
    await json('rm', cid)
    expect(await called('lasting')).to.deep.equal([])
  })

  it('says in status, health and metrics that a host which offers no space stops every add', async () => {
    await hosts[1].process.kill('SIGTERM')
    const { peerId, process } = await start({ repo: hosts[1].repo, join: hosts[0] }, ['--no-storage'])
    const { code, stderr } = await hosts[0].run('add', fileOf('one more'))
    expect(code).to.equal(1)
    expect(stderr).to.include(`Host ${peerId} was started with an offer of no space`).and.to.include('--storage').and.to.not.include('full')
    expect((await hosts[0].run('status')).stdout).to.match(new RegExp(`^Writes +refused$[^]*^Attention .*${peerId} offers no space`, 'm'))
    expect((await fetch(`${hosts[0].api}/health/storage`)).status).to.equal(503)
    expect(await (await fetch(`${hosts[0].api}/metrics`)).text()).to.include('\nshingle_blockstore_writable 0\n')
    await process.printed(/offers no space/, 'stderr')
  })
})
