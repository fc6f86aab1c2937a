import { randomBytes } from 'node:crypto'
import { chmodSync, cpSync, mkdirSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { unixfs } from '@helia/unixfs'
import * as dagPb from '@ipld/dag-pb'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { Daemons, eventually, filesIn, succeeds } from '../support/daemons.ts'

const CHUNK = 2 ** 20

describe("an operator's files", function () {
  this.timeout(300_000)
  const daemons = new Daemons()
  let key, hosts, daemon

  /** A new folder with these files. A name that ends in a slash is an empty folder. */
  function folderOf (files) {
    const root = join(daemons.folder(), 'folder')
    mkdirSync(root)
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(path.endsWith('/') ? join(root, path) : dirname(join(root, path)), { recursive: true })
      if (!path.endsWith('/')) writeFileSync(join(root, path), content)
    }
    return root
  }

  const fileOf = (content, name = 'file') => join(folderOf({ [name]: content }), name)
  const unused = () => join(daemons.folder(), 'out')
  const add = async (path, by = daemon) => (await succeeds(by.run('add', path))).stdout.trim()
  const json = async (...args) => (await succeeds(daemon.run(...args, '--json'))).json
  const reads = async (path, content) => expect(Buffer.from(content).equals((await succeeds(daemon.run('cat', path))).bytes), path).to.equal(true)
  const fragments = () => hosts.flatMap(({ repo }) => readdirSync(join(repo, 'fragments'), { recursive: true }).filter(name => name.endsWith('.data'))).length
  const http = async (method, path, body) => await (await fetch(`${daemon.api}/api/v1/${path}`, { method, body, headers: { authorization: `Bearer ${daemon.token}` } })).text()

  /** Puts a block as the first release did: with no record of a file. */
  async function putBlock (code, bytes) {
    const cid = CID.createV1(code, await sha256.digest(bytes))
    expect(await http('PUT', `blocks/${cid}`, bytes)).to.include('"done"')
    return cid
  }

  const putNode = async (type, links = [], data = undefined) =>
    await putBlock(dagPb.code, dagPb.encode(dagPb.prepare({ Data: new UnixFS({ type, data }).marshal(), Links: links.map(([Name, Hash]) => ({ Name, Hash, Tsize: 1 })) })))

  const start = async (options = {}, args = ['--storage', '1GB']) => await daemons.start({ ...options, args: ['--swarm-key', key, '--coding', '1+1', ...args] })

  before(async () => {
    key = fileOf(randomBytes(32).toString('hex'))
    daemon = await start()
    hosts = [daemon, await start({ join: daemon })]
    await eventually(async () => (await daemon.status()).storage.hosts === 2)
  })
  after(async () => await daemons.stop())

  describe('get', () => {
    const names = ['a', 'a ', ' a', '\ufeffa', 'نامه\u200cها.txt', '👨\u200d💻.png', 'new\nline', 'back\\', 'slash\\/inner\\/x', '-', '__proto__/#1 ?%41']
    const files = { ...Object.fromEntries(names.map((name, i) => [name, `content ${i}`])), 'empty/': '', nothing: '', 'deep/er/large': randomBytes(CHUNK + 1) }
    let source, cid
    before(async () => { cid = await add(source = folderOf(files)) })

    it('restores a folder with its exact names, under its CID or at --output', async () => {
      const output = unused()
      expect(await json('get', cid, '--output', output)).to.include({ output, files: names.length + 2, skipped: 0 })
      expect(filesIn(output)).to.deep.equal(filesIn(source))
      const cwd = daemons.folder()
      for (const target of [cid, `${cid}/deep`, `${cid}/a `]) await succeeds(daemon.start(['get', target], { cwd }).finished)
      expect(readdirSync(cwd)).to.have.members([cid, 'deep', 'a '])
      expect(readFileSync(join(cwd, 'a '), 'utf8')).to.equal('content 1')
    })

    it('has cat and ls take each name exactly too', async () => {
      for (const name of names) await reads(`${cid}/${name}`, files[name])
      const { entries } = await json('ls', cid)
      expect(entries.map(({ name }) => name)).to.have.members(readdirSync(source))
      expect((await json('ls', `${cid}/deep/er`)).entries.map(({ name, type, size }) => [name, type, size])).to.deep.equal([['large', 'file', CHUNK + 1]])
      expect((await daemon.run('ls', cid)).stdout).to.include("  'a '\n").and.to.include('  new\\u000aline\n').and.to.include('  deep/\n')
    })

    it('gives a folder the CID that Helia gives it, sharded or not', async () => {
      const helia = await createHeliaLight().start()
      const many = Array.from({ length: 1000 }, (_, i) => [`${'n'.repeat(240)}${i}`, 'same'])
      for (const entries of [[['x/y', '1'], ['z', '2']], many]) {
        const folder = folderOf(Object.fromEntries(entries))
        const imported = await Array.fromAsync(unixfs(helia).addAll(entries.map(([path, content]) => ({ path: `root/${path}`, content: Buffer.from(content) }))))
        const [added, output] = [await add(folder), unused()]
        expect(added).to.equal(imported.at(-1).cid.toString())
        await json('get', added, '-o', output)
        expect(filesIn(output)).to.deep.equal(filesIn(folder))
        await reads(`${added}/${entries[1][0]}`, entries[1][1])
      }
      await helia.stop()
    })

    it('overwrites only with --force, and then follows no link and keeps other files', async () => {
      const outside = folderOf({ precious: 'mine' })
      const output = folderOf({ other: 'stays', nothing: 'goes' })
      symlinkSync(outside, join(output, 'deep'))
      symlinkSync(join(outside, 'precious'), join(output, 'a'))
      for (const args of [[cid, '-o', output], [`${cid}/a`, '-o', join(output, 'other')]]) {
        expect(await daemon.run('get', ...args)).to.include({ code: 1 }).and.to.have.property('stderr').that.includes('--force')
      }
      expect(readdirSync(output)).to.have.length(4)
      await json('get', cid, '-o', output, '--force')
      expect(filesIn(output)).to.deep.equal({ ...filesIn(source), other: Buffer.from('stays') })
      expect(filesIn(outside)).to.deep.equal({ precious: Buffer.from('mine') })
    })

    it('writes nothing outside its output, whatever a folder holds, and names what it leaves out', async () => {
      const file = await putBlock(0x55, Buffer.from('planted'))
      const inner = await putNode('directory', [['planted', file]])
      const parent = daemons.folder()
      const missing = CID.createV1(0x55, await sha256.digest(Buffer.from('never stored')))
      const hostile = [
        ['..', inner], ['.', inner], ['', file], ['../planted', file], [join(parent, 'planted'), file], ['nul\0', file], ['n'.repeat(300), file],
        ['twice', await putNode('symlink', [], Buffer.from(parent))], ['twice', inner], ['missing', missing]
      ]
      const run = await daemon.run('get', `${await putNode('directory', [...hostile, ['sound', file]])}`, '-o', join(parent, 'out'), '--force', '--json')
      expect([run.code, run.json.files, run.json.skipped]).to.deep.equal([1, 1, hostile.length])
      expect(run.stderr.match(/^Left out/gm)).to.have.length(hostile.length)
      expect(readdirSync(parent, { recursive: true })).to.deep.equal(['out', 'out/sound'])
    })

    it("keeps an output's mode", async () => {
      const output = fileOf('secret')
      chmodSync(output, 0o600)
      for (const args of [['cat'], ['get', '--force']]) {
        await json(...args, `${cid}/a`, '--output', output)
        expect([statSync(output).mode & 0o777, readFileSync(output, 'utf8')]).to.deep.equal([0o600, 'content 0'])
      }
    })

    it('leaves no partial file at Ctrl-C', async () => {
      const large = await add(fileOf(Buffer.alloc(256 * CHUNK)))
      for (const command of ['cat', 'get']) {
        const output = unused()
        const run = daemon.start([command, large, '--output', output])
        await eventually(() => readdirSync(dirname(output)).length > 0)
        expect((await run.kill('SIGINT')).code).to.equal('SIGINT')
        expect(readdirSync(dirname(output))).to.deep.equal([])
      }
    })
  })

  describe('add', () => {
    it('names a file whose name is not UTF-8, and stores nothing', async () => {
      const folder = folderOf({ sound: 'not stored' })
      writeFileSync(Buffer.concat([Buffer.from(`${folder}/caf`), Buffer.of(0xe9)]), 'x')
      const before = fragments()
      expect(await daemon.run('add', folder)).to.include({ code: 2 }).and.to.have.property('stderr').that.includes('caf\\xe9 is not UTF-8')
      expect(fragments()).to.equal(before)
    })

    it('gives back its space, and no more, if it is cut off', async () => {
      const content = randomBytes(CHUNK)
      const kept = await add(fileOf(content))
      const [before, listed] = [fragments(), await json('ls')]
      const run = daemon.start(['add', '-'], { open: true })
      run.child.stdin.write(Buffer.concat([content, randomBytes(24 * CHUNK)]))
      await eventually(() => fragments() > before + 4)
      await run.kill('SIGINT')
      await eventually(() => fragments() === before)
      expect(await json('ls')).to.deep.equal(listed)
      await reads(kept, content)
    })

    it('refuses an upload that is cut short, or whose root is not in it', async () => {
      const root = Buffer.from(JSON.stringify({ cid: `${CID.createV1(0x55, await sha256.digest(Buffer.from('absent')))}`, size: 1, isFolder: false }))
      expect(await http('POST', 'files', '')).to.include('ended before its root')
      expect(await http('POST', 'files', Buffer.concat([Buffer.of(0, root.length), root]))).to.include('root is not among the blocks')
    })
  })

  describe('ls and rm', () => {
    it('list a file once, with its latest name, and only to the owner', async () => {
      const startedAt = Date.now()
      const content = randomBytes(1234)
      await add(fileOf(content, 'first'))
      const cid = await add(fileOf(content, 'second name'))
      const [file, ...others] = (await json('ls')).files.filter(file => file.cid === cid)
      expect([file, others]).to.deep.equal([{ cid, name: 'second name', size: 1234, isFolder: false, addedAt: file.addedAt }, []])
      expect(Date.parse(file.addedAt)).to.be.within(startedAt, Date.now())
      expect((await daemon.run('ls')).stdout).to.match(new RegExp(`^${cid} +1.23 kB +\\d{4}-.*Z +second name$`, 'm'))
      for (const list of ['files', 'unlisted', 'provided']) expect((await fetch(`${daemon.api}/api/v1/${list}`)).status).to.equal(401)
      expect((await json('rm', cid)).removed[0]).to.include({ released: 1 })
    })

    it('free the blocks that no other file or peer claims', async () => {
      const before = fragments()
      const [common, own, theirs] = [0, 1, 2].map(() => randomBytes(CHUNK))
      const [first, second] = [await add(fileOf(Buffer.concat([common, own, theirs]))), await add(fileOf(common))]
      const third = await add(fileOf(theirs), hosts[1])
      expect(fragments()).to.equal(before + 8)

      expect((await json('rm', first)).removed[0]).to.include({ cid: first, released: 3, shared: 1, unlisted: 0 })
      expect(fragments()).to.equal(before + 4)
      await reads(second, common)
      await reads(third, theirs)
      expect((await daemon.run('cat', first)).code).to.equal(1)

      const run = await daemon.run('rm', first, third, second)
      expect([run.code, run.stderr.match(/is not on this node's list/g).length]).to.deep.equal([1, 2])
      await succeeds(hosts[1].run('rm', third))
      expect(fragments()).to.equal(before)
    })

    it('remove nothing for a path in a folder', async () => {
      const cid = await add(folderOf({ inner: 'stays' }))
      expect((await daemon.run('rm', cid, `${cid}/inner`)).code).to.equal(2)
      await reads(`${cid}/inner`, 'stays')
    })

    it('keep the blocks of files that are not on the list, until those are removed too', async () => {
      const before = fragments()
      const [common, own] = [await putBlock(0x55, Buffer.from('common')), await putBlock(0x55, Buffer.from('own'))]
      const [older, other] = [await putNode('directory', [['common', common], ['own', own]]), await putNode('directory', [['same', common]])]
      const unlisted = async () => (await json('ls', '--unlisted')).files.map(({ cid }) => cid)
      expect(await unlisted()).to.include.members([`${older}`, `${other}`]).and.to.not.include(`${common}`)

      expect((await json('rm', await add(fileOf('common')))).removed[0]).to.include({ released: 0, unlisted: 1 })
      expect((await daemon.run('rm', '--unlisted', `${common}`)).stderr).to.include('is a part of')
      expect((await json('rm', '--unlisted', `${older}`)).removed[0]).to.include({ released: 2, unlisted: 1 })
      await reads(`${other}/same`, 'common')

      const listed = await add(fileOf('common'))
      expect((await json('rm', '--unlisted', `${other}`)).removed[0]).to.include({ released: 1, shared: 1 })
      await reads(listed, 'common')
      await json('rm', listed)
      expect(fragments()).to.equal(before)
    })

    it('trust no empty list: a node that has lost its datastore keeps its older files', async () => {
      let client = await start({ join: daemon }, [])
      const content = randomBytes(CHUNK)
      const older = await add(fileOf(Buffer.concat([content, Buffer.from('tail')])), client)
      await client.process.kill()
      const repo = daemons.folder()
      writeFileSync(join(repo, 'identity'), readFileSync(join(client.repo, 'identity')))
      client = await start({ repo, join: daemon }, [])
      expect((await client.run('rm', await add(fileOf(content), client), '--json')).json.removed[0]).to.include({ released: 0, unlisted: 1 })
      expect((await client.run('ls', '--unlisted', '--json')).json.files).to.deep.equal([{ cid: older, size: CHUNK + 4, isFolder: false }])
      expect((await succeeds(client.run('cat', older))).bytes).to.have.length(CHUNK + 4)
    })

    it('trust no old list: a node that is restored from a backup keeps the files that were added since', async () => {
      let client = await start({ join: daemon }, [])
      const [common, alsoAlone, addedAgain, own] = [0, 1, 2, 3].map(() => randomBytes(CHUNK))
      const older = await add(fileOf(Buffer.concat([common, alsoAlone, addedAgain, own])), client)
      await client.process.kill('SIGTERM')
      const backup = daemons.folder()
      cpSync(client.repo, backup, { recursive: true })

      client = await start({ repo: client.repo, join: daemon }, [])
      const contents = [Buffer.concat([common, addedAgain]), alsoAlone]
      const since = [await add(fileOf(contents[0]), client), await add(fileOf(contents[1]), client)]
      await client.process.kill('SIGTERM')

      client = await start({ repo: backup, join: daemon }, [])
      await succeeds(client.run('rm', await add(fileOf(addedAgain), client)))
      expect((await client.run('rm', older, '--json')).json.removed[0]).to.include({ released: 2, shared: 0, unlisted: 3 })
      for (const [i, cid] of since.entries()) await reads(cid, contents[i])
      expect((await client.run('ls', '--unlisted', '--json')).json.files.map(({ cid }) => cid)).to.have.members(since)
    })

    it('free all of a file whose blocks were shared with others in earlier runs', async () => {
      let client = await start({ join: daemon }, [])
      const [before, content] = [fragments(), randomBytes(CHUNK)]
      const restart = async () => {
        await client.process.kill()
        client = await start({ repo: client.repo, join: daemon }, [])
      }
      const kept = await add(fileOf(content), client)
      await restart()
      await succeeds(client.run('rm', await add(fileOf(Buffer.concat([content, Buffer.from('tail')])), client)))
      await restart()
      expect((await client.run('rm', kept, '--json')).json.removed[0]).to.include({ released: 1, unlisted: 0 })
      expect(fragments()).to.equal(before)
    })

    it('show what an add had stored when its daemon was killed as unlisted, and can free it', async () => {
      let client = await start({ join: daemon }, [])
      const [before, content] = [fragments(), randomBytes(CHUNK)]
      client.start(['add', '-'], { open: true }).child.stdin.write(Buffer.concat(Array(24).fill(content)))
      await eventually(() => fragments() === before + 2)
      await client.process.kill()
      client = await start({ repo: client.repo, join: daemon }, [])
      const cid = await add(fileOf(content), client)
      expect((await client.run('rm', cid, '--json')).json.removed[0]).to.include({ released: 0, shared: 0, unlisted: 1 })
      await succeeds(client.run('rm', '--unlisted', cid))
      expect(fragments()).to.equal(before)
    })

    it('outlive kill -9, and say nothing is removed while a host is away', async () => {
      const cid = await add(fileOf('lasting'))
      await Promise.all(hosts.map(async host => await host.process.kill()))
      daemon = hosts[0] = await start({ repo: daemon.repo })
      expect(await daemon.run('rm', cid)).to.include({ code: 1, stdout: '' })
      expect((await json('ls')).files.map(({ cid }) => cid)).to.include(cid)
      hosts[1] = await start({ repo: hosts[1].repo, join: daemon })
      await eventually(async () => (await daemon.status()).storage.state === 'safe', 90_000)
      await json('rm', cid)
      expect((await json('ls')).files.map(({ cid }) => cid)).to.not.include(cid)
    })
  })

  describe('a host that is restarted without --storage', () => {
    it('is named as what stops an add', async () => {
      await hosts[1].process.kill('SIGTERM')
      const { peerId, process } = await start({ repo: hosts[1].repo, join: daemon }, [])
      const { code, stderr } = await daemon.run('add', fileOf('one more'))
      expect(code).to.equal(1)
      expect(stderr).to.include(`Host ${peerId} was started with an offer of no space`).and.to.include('--storage').and.to.not.include('full')
      await process.printed(/offers no space/, 'stderr')
    })
  })
})
