import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { chmodSync, lstatSync, mkdirSync, readFileSync, readdirSync, readlinkSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { unixfs } from '@helia/unixfs'
import { CarWriter } from '@ipld/car/writer'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { eventually, filesIn, succeeds } from '../support/daemons.ts'
import { CHUNK, twoHosts } from '../support/two-hosts.ts'

describe("an operator's files", function () {
  this.timeout(300_000)
  const { daemons, hosts, folderOf, fileOf, unused, add, json, reads, fragments, http, putBlock, putNode } = twoHosts()
  let daemon
  before(() => { daemon = hosts[0] })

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
        ['twice', inner], ['missing', missing]
      ]
      const link = ['twice', await putNode('symlink', [], Buffer.from(parent))]
      const run = await daemon.run('get', `${await putNode('directory', [link, ...hostile, ['sound', file]])}`, '-o', join(parent, 'out'), '--force', '--json')
      expect([run.code, run.json.files, run.json.skipped]).to.deep.equal([1, 1, hostile.length])
      expect(run.stderr.match(/^Left out/gm)).to.have.length(hostile.length)
      expect([readdirSync(parent), readdirSync(join(parent, 'out'))]).to.deep.equal([['out'], ['sound', 'twice']])
    })

    describe('a tree with links, modes and times', () => {
      const modeOf = path => statSync(path).mode & 0o7777
      let tree
      before(() => {
        tree = folderOf({ 'run.sh': '#!/bin/sh', id_rsa: 'secret', setuid: 'x', shared: 'ours', plain: 'p', '.ssh/config': 'c', 'sealed/inner': 'i' })
        const modes = { 'run.sh': 0o755, id_rsa: 0o600, setuid: 0o6755, shared: 0o664, '.ssh': 0o700, sealed: 0o500 }
        for (const [name, mode] of Object.entries(modes)) chmodSync(join(tree, name), mode)
        for (const [name, target] of Object.entries({ link: 'run.sh', dangling: '/no/such/file', up: '..' })) symlinkSync(target, join(tree, name))
        for (const name of ['plain', '.ssh']) utimesSync(join(tree, name), 1, 1_234_567_890.5)
        daemons.onStop(() => execFileSync('chmod', ['-R', 'u+w', ...outputs, tree]))
      })
      const outputs = []
      async function roundTrip (...flags) {
        const output = unused()
        expect(await json('get', (await json('add', tree, ...flags)).cid, '--output', output)).to.include({ links: 3, skipped: 0 })
        outputs.push(output)
        return name => join(output, name)
      }

      it('comes back with its links, and the modes of what is executable or private, less setuid', async () => {
        const at = await roundTrip()
        expect(['link', 'dangling', 'up'].map(name => readlinkSync(at(name)))).to.deep.equal(['run.sh', '/no/such/file', '..'])
        expect(['run.sh', 'id_rsa', 'setuid', '.ssh', 'sealed'].map(name => modeOf(at(name)))).to.deep.equal([0o755, 0o600, 0o755, 0o700, 0o500])
        expect(modeOf(at('shared'))).to.equal(modeOf(at('plain')))
        expect(lstatSync(at('plain')).mtimeMs).to.be.above(1_234_567_890_500)
      })

      it('comes back with every mode and time if that is asked for', async () => {
        const at = await roundTrip('--preserve-mode', '--preserve-mtime')
        expect(modeOf(at('shared'))).to.equal(0o664)
        expect(['plain', '.ssh'].map(name => statSync(at(name)).mtimeMs)).to.deep.equal([1_234_567_890_500, 1_234_567_890_500])
      })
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

    it('says in its JSON and its exit code what it leaves out, and stores the rest', async () => {
      const folder = folderOf({ sound: 'stored' })
      execFileSync('mkfifo', [join(folder, 'pipe')])
      const { code, json: { cid, skipped, skips } } = await daemon.run('add', folder, '--json')
      expect([code, skipped, skips]).to.deep.equal([1, 1, [{ path: join(folder, 'pipe'), why: 'it is not a file, a folder or a link.' }]])
      await reads(`${cid}/sound`, 'stored')
    })

    it('takes a folder that is 256 deep, and refuses a deeper one in plain words', async () => {
      const path = `${'d/'.repeat(256)}file`
      const folder = folderOf({ [path]: 'at the bottom' })
      await reads(`${await add(folder)}/${path}`, 'at the bottom')
      mkdirSync(join(folder, 'd/'.repeat(257)))
      expect(await daemon.run('add', folder)).to.include({ code: 2 }).and.to.have.property('stderr').that.includes('more than 256 folders deep')
    })

    it('gives back its space, and no more, if it is cut off', async () => {
      const content = randomBytes(CHUNK)
      const kept = await add(fileOf(content))
      const [before, listed] = [fragments(), await json('ls')]
      const run = daemon.start(['add', '-'], { open: true })
      run.child.stdin.write(Buffer.concat([content, randomBytes(24 * CHUNK)]))
      await eventually(() => fragments() > before + 4)
      await run.kill('SIGINT')
      await eventually(async () => fragments() === before && expect(await json('ls')).to.deep.equal(listed))
      await reads(kept, content)
    })

    it('refuses an upload that is cut short, or whose root is not in it', async () => {
      const { writer, out } = CarWriter.create(CID.createV1(0x55, await sha256.digest(Buffer.from('absent'))))
      const [header] = await Promise.all([buffer(out), writer.close()])
      expect(await http('POST', 'files', header.subarray(0, -1))).to.include('does not start as a CAR does')
      expect(await http('POST', 'files', header)).to.include('is not among the blocks')
    })
  })
})
