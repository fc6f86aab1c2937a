import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { unixfs } from '@helia/unixfs'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'
import { chromiumPath, launchBrowser } from '../support/browser.ts'
import { Daemons, cidOf, eventually, succeeds } from '../support/daemons.ts'

function fragmentBytes ({ repo }) {
  const files = readdirSync(join(repo, 'fragments'), { recursive: true, withFileTypes: true }).filter(entry => entry.name.endsWith('.data'))
  return files.reduce((sum, file) => sum + statSync(join(file.parentPath, file.name)).size, 0)
}

describe('the block store on real daemons', function () {
  this.timeout(300_000)
  const daemons = new Daemons()

  function file (content, name = 'file') {
    const path = join(daemons.folder(), name)
    writeFileSync(path, content)
    return path
  }

  const storageOf = async daemon => (await daemon.status()).storage
  const add = async (daemon, path) => (await succeeds(daemon.run('add', path))).stdout.trim()
  const cat = async (daemon, cid) => (await succeeds(daemon.run('cat', cid))).bytes

  describe('eight hosts', () => {
    after(async () => await daemons.stop())

    it('keep a file through the loss of its adder and another, and after the rebuild of two more', async () => {
      const key = file(randomBytes(32).toString('hex'))
      const args = ['--swarm-key', key, '--storage', '100MB', '--slot-size', '1 MiB', '--repair-after', '3s']
      const hosts = []
      while (hosts.length < 8) hosts.push(await daemons.start({ join: hosts[0], args }))
      await eventually(async () => (await storageOf(hosts[0])).hosts === 8)
      const content = randomBytes(6_000_000)
      const cid = await add(hosts[0], file(content))
      await eventually(() => hosts.reduce((sum, host) => sum + fragmentBytes(host), 0) <= 1.6 * content.length)

      const lanes = await Promise.all(hosts.map(async host => (await storageOf(host)).host.lanes))
      const [busiest, ...rest] = hosts.slice(1).sort((a, b) => lanes[hosts.indexOf(b)] - lanes[hosts.indexOf(a)])
      await Promise.all([hosts[0], busiest].map(async host => await host.process.kill()))
      const reader = rest.at(-1)
      expect(content.equals(await cat(reader, cid))).to.equal(true)

      await eventually(async () => {
        const { hosts, lanesAtRisk } = await storageOf(reader)
        return hosts === 6 && lanesAtRisk === 0
      }, 120_000)
      await Promise.all(rest.slice(0, 2).map(async host => await host.process.kill()))
      expect(content.equals(await cat(reader, cid))).to.equal(true)

      const refused = await reader.run('add', file('more'))
      expect(refused.code).to.equal(1)
      expect(refused.stderr).to.match(/does not answer, and a write needs 6 hosts/)
      await eventually(async () => /Lanes at risk +[1-9]/.test((await reader.run('status')).stdout))
    })
  })

  describe('three hosts on an allow list', () => {
    let hosts, outsider, args

    before(async () => {
      const known = await Promise.all([0, 1, 2].map(async () => await daemons.start()))
      await Promise.all(known.map(async daemon => await daemon.process.kill('SIGTERM')))
      args = ['--allow', ...known.map(daemon => daemon.peerId), '--storage', '2 GiB', '--coding', '1+1']
      hosts = []
      for (const { repo } of known) hosts.push(await daemons.start({ repo, join: hosts[0], args }))
      outsider = await daemons.start({ join: hosts[0], args })
      await eventually(async () => (await storageOf(hosts[0])).hosts === 3)
    })

    after(async () => await daemons.stop())

    it('give a file the CID that Helia gives it, from a path or from standard input', async () => {
      const helia = await createHeliaLight().start()
      for (const content of [Buffer.alloc(0), Buffer.from('short'), randomBytes(2 ** 21 + 1)]) {
        const cid = (await unixfs(helia).addBytes(content)).toString()
        expect(await add(hosts[0], file(content, 'a name with spaces.bin'))).to.equal(cid)
        expect((await succeeds(hosts[1].start(['add', '-', '--json'], { input: content }).finished)).json).to.deep.equal({ cid, bytes: content.length })
        expect(content.equals(await cat(hosts[2], `/ipfs/${cid}`))).to.equal(true)
      }
      await helia.stop()
    })

    it('read a file that is longer than one window, into --output', async () => {
      const content = Buffer.alloc(33 * 2 ** 20 + 5, 'the same few bytes ')
      const output = join(daemons.folder(), 'out')
      const run = await succeeds(hosts[1].run('cat', await add(hosts[0], file(content)), '--output', output, '--json'))
      expect(run.json).to.deep.equal({ output, bytes: content.length })
      expect(content.equals(readFileSync(output))).to.equal(true)
    })

    it('keep a folder, and read the files in it', async () => {
      const folder = daemons.folder()
      mkdirSync(join(folder, 'inner', 'empty'), { recursive: true })
      writeFileSync(join(folder, 'inner', 'résumé.txt'), 'inside')
      writeFileSync(join(folder, '.hidden'), 'kept too')
      symlinkSync(folder, join(folder, 'loop'))
      const cid = await add(hosts[0], folder)
      expect(await hosts[1].run('cat', `${cid}/loop`)).to.include({ code: 2 }).and.to.have.property('stderr').that.includes('is a symbolic link')
      expect(String(await cat(hosts[1], `${cid}/inner/résumé.txt`))).to.equal('inside')
      expect(String(await cat(hosts[1], `ipfs://${cid}/.hidden`))).to.equal('kept too')
      expect(await hosts[1].run('cat', cid)).to.include({ code: 2 }).and.to.have.property('stderr').that.includes('"inner"')
      expect(await hosts[1].run('cat', `${cid}/nothing`)).to.include({ code: 1 }).and.to.have.property('stderr').that.includes('has no file "nothing"')
    })

    it('say what is missing, and leave an existing output as it was', async () => {
      const output = file('precious')
      const missing = await hosts[0].run('cat', cidOf('never added').toString(), '--output', output)
      expect([missing.code, missing.stderr]).to.deep.equal([1, `error: ${cidOf('never added')} cannot be read. The block is not in the store.\n`])
      expect(readdirSync(join(output, '..'))).to.deep.equal(['file'])
      expect(readFileSync(output, 'utf8')).to.equal('precious')
      expect((await hosts[0].run('add', `${output}.gone`)).stderr).to.include('it does not exist')
      expect((await hosts[0].run('cat', 'nonsense')).code).to.equal(2)
    })

    it('let a peer that is not listed neither read, add nor host', async () => {
      for (const args of [['cat', await add(hosts[0], file('not for anyone'))], ['ls'], ['add', file('mine')]]) {
        const refused = await outsider.run(...args)
        expect(refused).to.include({ code: 1, stdout: '' })
        expect(refused.stderr).to.include(outsider.peerId).and.to.include('--allow')
      }
      expect(fragmentBytes(outsider)).to.equal(0)
    })

    it('put, read and delete single blocks over HTTP, only with the token and the right bytes', async () => {
      const url = `${hosts[0].api}/api/v1/blocks/${cidOf('one block')}`
      const call = async (method, body) => await (await fetch(url, { method, body, headers: { authorization: `Bearer ${hosts[0].token}` } })).text()
      expect((await fetch(url, { method: 'PUT', body: 'one block' })).status).to.equal(401)
      expect(await call('PUT', 'another block')).to.include('InvalidBlockError')
      expect(await call('PUT', 'one block')).to.include('"done"')
      expect(await call('GET')).to.equal('one block')
      expect((await fetch(url)).status).to.equal(401)
      expect(await call('DELETE')).to.include('"done"')
      expect(await call('GET')).to.include('NotFoundError')
    })

    it('show the store in status', async () => {
      await add(hosts[0], file('something'))
      const { stdout } = await succeeds(hosts[1].run('status'))
      expect(stdout).to.match(/Block store +\d+ zones? on 3 hosts, coding 1\+1/)
      expect(stdout).to.match(/Utilization +[\d.]+% of 6\.44 GB; 2\.\d+ GB more of files is guaranteed to fit/)
      expect(stdout).to.match(/Lanes at risk +0/)
    })

    it('show the store on the dashboard', async function () {
      if (chromiumPath === undefined) this.skip()
      const browser = await launchBrowser()
      try {
        const page = await browser.newPage()
        await page.goto(hosts[0].api)
        await page.locator('#guaranteed').filter({ hasText: /^2\.\d+ GB$/ }).waitFor()
        expect(await page.locator('#storage-card').innerText()).to.match(/Safe: any 1 host may be lost \(asked .* ago\).*Utilization.*Lanes at risk\s+0/s)
      } finally {
        await browser.close()
      }
    })

    it('drain a host, and after kill -9 of the others come back with the file', async () => {
      const content = randomBytes(3_000_000)
      const cid = await add(hosts[2], file(content))
      expect((await succeeds(hosts[2].run('drain'))).stdout).to.include('safe to switch off')
      expect(fragmentBytes(hosts[2])).to.equal(0)
      await Promise.all([...hosts, outsider].map(async daemon => await daemon.process.kill()))
      const alone = await daemons.start({ repo: hosts[0].repo, args })
      expect(content.equals(await cat(alone, cid))).to.equal(true)
      hosts[0] = alone
    })

    it('remember their offer and their list until those are lifted, or the host is drained', async () => {
      const settingsAfter = async (host, ...flags) => {
        await host.process.kill('SIGTERM')
        const again = Object.assign(host, await daemons.start({ repo: host.repo, args: flags }))
        return [(await storageOf(again))?.host?.capacity, /allows 3 peers, as its repo remembers/.test(again.process.stderr)]
      }
      expect(await settingsAfter(hosts[0])).to.deep.equal([2 ** 31, true])
      outsider = await daemons.start({ join: hosts[0], args })
      expect((await outsider.run('ls')).stderr).to.include('is not on the allow list')
      expect(await settingsAfter(hosts[0], '--no-storage')).to.deep.equal([0, true])
      expect(await settingsAfter(hosts[0])).to.deep.equal([0, true])
      expect(await settingsAfter(hosts[2])).to.deep.equal([undefined, true])
      expect(await settingsAfter(hosts[2], '--no-allow')).to.deep.equal([undefined, false])
      expect(await settingsAfter(hosts[2])).to.deep.equal([undefined, false])
    })
  })

  describe('a daemon that is not set up for it', () => {
    afterEach(async () => await daemons.stop())

    it('says which flags give it a block store', async () => {
      const daemon = await daemons.start()
      expect(await daemon.run('add', file('x'))).to.include({ code: 1 }).and.to.have.property('stderr').that.includes('--allow or --swarm-key')
      expect(existsSync(join(daemon.repo, 'fragments'))).to.equal(false)
    })

    it('says which coding would work for too few hosts', async () => {
      const [daemon] = await daemons.network(2, ['--swarm-key', file(randomBytes(32).toString('hex')), '--storage', '1GB'])
      await eventually(async () => (await storageOf(daemon)).hosts === 2)
      expect((await daemon.run('add', file('x'))).stderr).to.include('Add 4 more, or found the store with coding 1+1')
    })

    for (const [args, cause] of [
      [['--storage', '1GB'], '--allow'],
      [['--storage', 'lots'], 'not a size'],
      [['--allow', 'somebody'], 'not a peer id'],
      [['--storage', '500', '--allow', '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'], 'less than one slot'],
      [['--coding', '20+2', '--allow', '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA'], 'at most 16 fragments']
    ]) {
      it(`refuses ${args.slice(0, 2).join(' ')}`, async () => {
        const run = await daemons.launch({ args }).finished
        expect(run.code, run.stderr).to.equal(2)
        expect(run.stderr).to.include(cause)
      })
    }
  })
})
