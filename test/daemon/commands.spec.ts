import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import { Nodes } from '../support/nodes.ts'
import type { Daemon } from '../support/daemons.ts'
import { hasTerminal, runOnTerminal } from '../support/terminal.ts'

describe('the commands', () => {
  const daemons = new Daemons()
  let a: Daemon, b: Daemon, client: Daemon

  before(async () => {
    [a, b] = await daemons.network(2)
    client = await daemons.start({ join: a, args: ['--client'] })
  })
  after(async () => daemons.stop())

  const providersOf = async (cid: unknown) => (await (await fetch(`${b.api}/routing/v1/providers/${cid}`)).json()).Providers.map(provider => provider.ID)

  it('show the node, as text and as JSON', async () => {
    expect((await a.run('id')).stdout).to.equal(`${a.peerId}\n${a.addresses[0]}\n`)
    expect((await a.run('id', '--json')).json).to.deep.equal({ peerId: a.peerId, addresses: a.addresses, api: a.api })
    expect((await a.run('status')).stdout).to.match(/Mode +server, joined/)
    expect((await client.run('status', '--json')).json).to.include({ mode: 'client', joined: true, peerId: client.peerId })
    expect((await a.run('peers')).stdout).to.match(new RegExp(`${b.peerId} +neighbour .* shingle/`))
    await eventually(async () => (await a.status()).clients === 1)
    expect((await a.run('peers', '--json')).json.peers.find(peer => peer.id === client.peerId).role).to.equal('client')
  })

  it('provide, find and withdraw a CID under any spelling', async () => {
    const cid = cidOf('spelling')
    expect((await a.run('provide', `/ipfs/${cid.toV0()}`)).stdout).to.match(/^Provided 1 CID in/)
    expect((await client.run('find-providers', `ipfs://${cid}`.toUpperCase())).stdout).to.equal(`${a.peerId} ${a.addresses[0].replace(/\/p2p\/.*/, '')}\n`)

    expect((await a.run('unprovide', `${cid}`, '--json')).json).to.include({ withdrawn: 1, failed: 0 })
    const gone = await client.run('find-providers', `${cid}`, '--json')
    expect(gone.code).to.equal(1)
    expect(gone.json.providers).to.deep.equal([])
  })

  it('trace, verify and limit a lookup', async () => {
    const cid = `${cidOf('trace')}`
    await Promise.all([a, b].map(async daemon => daemon.run('provide', cid)))
    const traced = await client.run('find-providers', '--trace', '--limit', '1', cid)
    expect(traced.stdout.trim().split('\n')).to.have.length(1)
    expect(traced.stderr).to.match(new RegExp(`hop 1 +(${a.peerId}|${b.peerId}) +at 0.\\d+ +[\\d.]+ m?s`))

    for (const verify of [['--verify'], ['--verify', 'always']]) {
      const { providers, trace } = (await client.run('find-providers', ...verify, cid, '--trace', '--json')).json
      expect(providers.map(provider => provider.id)).to.have.members([a.peerId, b.peerId])
      expect(trace[0].wide).to.equal(true)
    }
  })

  it('find a peer, and exit 1 for one that does not exist', async () => {
    expect((await client.run('find-peer', b.peerId)).stdout).to.equal(`${b.addresses[0]}\n`)
    expect((await b.run('find-peer', b.peerId)).stdout).to.equal(`${b.addresses[0]}\n`)
    const absent = await a.run('find-peer', `${peerIdFromPrivateKey(await generateKeyPair('Ed25519'))}`, '--json')
    expect([absent.code, absent.json.error.name]).to.deep.equal([1, 'NotFoundError'])
  })

  it('publish, resolve and unpublish under any name', async () => {
    for (const name of ['release', '../größe?a=%2F&b #1+']) {
      await a.run('publish', name, 'old')
      await a.run('publish', name, 'nëw')
      expect((await client.run('resolve', a.peerId, name)).stdout).to.equal('nëw\n')
      expect((await a.run('unpublish', name)).code).to.equal(0)
      expect(await client.run('resolve', a.peerId, name)).to.include({ code: 1, stdout: '' })
    }
  })

  it("keep a value's escape sequences from the terminal, and give exact bytes on request", async () => {
    await a.run('publish', 'escapes', 'a\x1b[2Jb')
    expect((await b.run('resolve', a.peerId, 'escapes')).stdout).to.equal('a\\u001b[2Jb\n')
    expect((await b.run('resolve', a.peerId, 'escapes', '--json')).json.value).to.equal('a\x1b[2Jb')

    const bytes = Buffer.from([0xff, 0xfe, 0, 10])
    await a.start(['publish', 'bytes', '--file', '-'], { input: bytes }).finished
    expect((await b.run('resolve', a.peerId, 'bytes', '--raw')).bytes).to.deep.equal(bytes)
    expect((await b.run('resolve', a.peerId, 'bytes', '--json')).json).to.include({ value: null, base64: bytes.toString('base64') })
  })

  it('name the limit that a value is over', async () => {
    for (const [size, message] of [[100_000, 'valueBytes'], [20_000_000, 'too large']] as const) {
      const { code, stderr } = await a.start(['publish', 'big', '--file', '-'], { input: Buffer.alloc(size) }).finished
      expect(code).to.not.equal(0)
      expect(stderr).to.include(message)
    }
  })

  it("provide a spreadsheet's list, naming its bad line", async () => {
    const cids = Array.from({ length: 3000 }, (_, index) => cidOf(`row ${index}`))
    const rows = ['Name\tCID', ...cids.map((cid, index) => `file ${index}\t${cid}`)]
    rows.splice(1500, 0, 'broken\tQmNotQuite')
    const file = join(daemons.folder(), 'list.txt')
    writeFileSync(file, Buffer.from(`\ufeff${rows.join('\r\n')}\r\n`, 'utf16le'))

    const { code, json, stderr } = await a.run('provide', '--file', file, '--json')
    expect(code).to.equal(2)
    expect(json).to.include({ provided: 3000, failed: 0, skipped: 1 })
    expect(stderr).to.include('list.txt, line 1501: "QmNotQuite" is not a CID')
    for (const cid of [cids[0], cids[1499], cids[2999]]) expect(await providersOf(cid)).to.deep.equal([a.peerId])
  })

  it('take a list on standard input', async () => {
    const cids = ['x', 'y'].map(cidOf)
    const input = `${cids.join('\n')}\n`
    expect((await client.start(['provide'], { input }).finished).stdout).to.include('Provided 2 CIDs')
    expect(await providersOf(cids[1])).to.deep.equal([client.peerId])
    expect((await client.start(['unprovide', '-'], { input }).finished).stdout).to.include('Withdrew 2 CIDs')
    expect(await providersOf(cids[1])).to.deep.equal([])
  })

  it('say which keys failed, and what to do, on a node that is alone', async () => {
    const alone = await daemons.start()
    const { code, json, stderr } = await alone.run('provide', `${cidOf('alone')}`, '--json')
    expect(code).to.equal(1)
    expect(json.failures.map(failure => failure.cid)).to.deep.equal([`${cidOf('alone')}`])
    expect(stderr).to.include('--bootstrap').and.include('retries by itself')
  })

  it('end when the daemon dies under them, though their input is still open', async () => {
    const doomed = await daemons.start({ join: a, args: ['--client'] })
    const provide = doomed.start(['provide'], { open: true })
    provide.child.stdin.write(`${cidOf('first')}\nnonsense\n`)
    await provide.printed(/line 2/, 'stderr')
    await doomed.process.kill()
    expect((await provide.finished).code).to.equal(1)
    expect(provide.stderr).to.match(/error: .*daemon/)
  })

  it('show progress on a terminal', async function () {
    if (!hasTerminal) this.skip()
    const provide = runOnTerminal(['provide', '--repo', a.repo, '--file', '-'])
    provide.child.stdin.write(`${cidOf('typed')}\n`)
    await provide.printed(/Providing/)
    provide.child.stdin.write('\x04')
    await provide.printed(/Provided 1 CID/)
    expect((await provide.finished).code).to.equal(0)
  })

  it('watch providers come and go', async () => {
    const cid = `${cidOf('watched')}`
    await a.run('provide', cid)
    const watch = client.start(['watch', cid])
    await watch.printed(new RegExp(`^added ${a.peerId} /ip4`))
    await b.run('provide', cid)
    await watch.printed(new RegExp(`^added ${b.peerId}`, 'm'))
    await a.run('unprovide', cid)
    await watch.printed(new RegExp(`^removed ${a.peerId}`, 'm'))
    expect((await watch.kill('SIGINT')).code).to.equal(0)
  })

  it("show a topic's members as they come and go", async () => {
    const nodes = new Nodes()
    const shown = client.start(['topic', 'a room'])
    try {
      const member = await nodes.start({ clientMode: true })
      await member.dial(multiaddr(a.addresses[0]))
      const topic = await member.services.dht.joinTopic('a room')
      await shown.printed(new RegExp(`^joined ${member.peerId} /ip4`))
      await topic.leave()
      await shown.printed(new RegExp(`^left ${member.peerId}$`, 'm'))
    } finally {
      await Promise.all([nodes.stop(), shown.kill('SIGINT')])
    }
  })

  it('watch a value change', async () => {
    await a.run('publish', 'watched', 'one')
    const watch = b.start(['watch', a.peerId, 'watched', '--json'])
    await watch.printed(/one/)
    await a.run('publish', 'watched', 'two')
    await watch.printed(/two/)
    await a.run('unpublish', 'watched')
    await eventually(() => watch.stdout.includes('unset'))
    expect(watch.stdout.trim().split('\n').map(line => JSON.parse(line).value)).to.deep.equal(['one', 'two', undefined])
  })
})

describe('the command line, with no daemon', () => {
  const daemons = new Daemons()
  after(async () => daemons.stop())

  it('has help with an example for every command', async () => {
    const { stdout, code } = await daemons.run('--help')
    const names = [...stdout.split('Commands:')[1].split('Examples:')[0].matchAll(/^ {2}([a-z-]+)/gm)].map(match => match[1]).filter(name => name !== 'help')
    expect(code).to.equal(0)
    expect(names).to.include.members(['daemon', 'demo', 'id', 'status', 'peers', 'provide', 'unprovide', 'find-providers', 'find-peer', 'publish', 'resolve', 'unpublish', 'watch'])
    for (const name of names) expect((await daemons.run(name, '--help')).stdout).to.match(new RegExp(`--json[^]*Examples?:\\n.*shingle ${name}`))
  })

  it('exits 2 for wrong use, with no stack trace', async () => {
    const repo = daemons.folder()
    for (const args of [
      [], ['stauts'], ['status', '--jsno'], ['provide'], ['provide', 'nonsense'], ['provide', '--file', join(repo, 'absent')], ['provide', '--file', repo],
      ['find-providers'], ['find-peer', 'nobody'], ['find-providers', `${cidOf('a')}`, '--verify=sometimes'], ['publish', 'name'], ['demo', '--nodes', 'many']
    ]) {
      const { code, stderr } = await daemons.run('--repo', repo, ...args)
      expect(code, `${args}: ${stderr}`).to.equal(2)
      expect(stderr).to.match(/\S/).and.not.match(/\n\s+at /)
    }
  })

  it('points to --file when a list is given as a CID', async () => {
    const list = join(daemons.folder(), 'cids.txt')
    writeFileSync(list, '')
    expect((await daemons.run('provide', list)).stderr).to.include(`shingle provide --file ${list}`)
  })

  it('says how to start one, and has loaded no libp2p to find that out', async () => {
    const { code, json, stderr } = await daemons.spawn(['status', '--json', '--repo', daemons.folder()], { env: { NODE_DEBUG: 'esm' } }).finished
    expect(code).to.equal(1)
    expect(json.error.message).to.include('shingle daemon --repo')
    expect(stderr).to.include('commander').and.not.match(/node_modules\/(@?libp2p|hono)/)
  })
})
