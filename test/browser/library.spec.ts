import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { createServer as createTlsServer } from 'node:tls'
import { gzipSync } from 'node:zlib'
import { peerIdFromString } from '@libp2p/peer-id'
import { expect } from 'chai'
import { bundle, launchBrowser, skipWithoutBrowser } from '../support/browser.ts'
import { Daemons, LOOPBACK, Run, cidOf, eventually, freePort } from '../support/daemons.ts'

const docs = page => readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8')
const firstProgram = (page, heading) => /```js\n(.*?)^```/ms.exec(docs(page).split(`# ${heading}\n`)[1])![1]

describe('shingle, bundled for browsers', () => {
  it('needs no polyfills, and is of the size that the docs give', async () => {
    const code = await bundle("export * from 'shingle'", { minify: true })
    const [, plain, zipped] = /(\d+) kB, or (\d+) kB gzipped/.exec(docs('browsers.md'))!.map(Number)
    expect(Buffer.byteLength(code) / 1000).to.be.closeTo(plain, plain / 20)
    expect(gzipSync(code).length / 1000).to.be.closeTo(zipped, zipped / 20)
  })
})

describe('a page in Chromium', () => {
  const daemons = new Daemons()
  const site = createServer((_request, response) => response.setHeader('Content-Type', 'text/html').end('<!doctype html>'))
  const cid = cidOf('for a browser')
  let browser, tcpOnly, withSockets

  before(async function () {
    skipWithoutBrowser(this)
    tcpOnly = await daemons.network(2)
    withSockets = await Promise.all([1, 2, 3].map(() => daemons.start({ join: tcpOnly[0], args: ['--listen', `${LOOPBACK}/ws`] })))
    for (const daemon of withSockets) await eventually(async () => (await daemon.status()).neighbours === 4)
    await tcpOnly[1].run('provide', `${cid}`)
    await once(site.listen(0, '127.0.0.1'), 'listening')
    browser = await launchBrowser()
  })
  after(async () => {
    await browser?.close()
    site.close()
    await daemons.stop()
  })

  /** Runs a program in a new tab. It is given `cid`, and leaves what it makes in `globalThis`. */
  async function open (program) {
    const page = await browser.newPage({ ignoreHTTPSErrors: true })
    const [sockets, printed]: string[][] = [[], []]
    page.on('websocket', socket => sockets.push(new URL(socket.url()).port))
    page.on('console', line => printed.push(line.text())).on('pageerror', error => printed.push(`${error}`))
    await page.goto(`http://127.0.0.1:${(site.address() as any).port}`)
    const content = await bundle(`import { CID } from 'multiformats/cid'\nconst cid = globalThis.cid = CID.parse('${cid}')\n${program}`)
    await page.addScriptTag({ type: 'module', content })
    return { page, sockets, printed }
  }

  const openDocumented = (server, ...changes) => open(changes.reduce((code, change) => code.replace(...change),
    `${firstProgram('browsers.md', 'In the page').replace(/\/dns4\/node1[^']+/, server)}\nglobalThis.node = node`))
  const ON_LOOPBACK = ['  services:', '  connectionGater: { denyDialMultiaddr: () => false },\n  services:']
  const linksOf = page => page.evaluate(() => globalThis.node?.services.dht.status().peers.map(({ id }) => id))
  const providersOf = page => page.evaluate(() => Array.fromAsync(globalThis.node.contentRouting.findProviders(globalThis.cid), ({ id }) => `${id}`))

  it("finds a provider that has only TCP, by the docs' Helia program for the HTTP API", async () => {
    const { printed } = await open(firstProgram('http-api.md', 'From Helia').replace('http://127.0.0.1:5080', tcpOnly[0].api))
    await eventually(() => expect(printed.join()).to.include(`${peerIdFromString(tcpOnly[1].peerId).toCID()} at ${tcpOnly[1].addresses[0].split('/p2p/')[0]}`))
  })

  it('reaches a daemon by wss, through a TLS proxy', async () => {
    const folder = daemons.folder()
    await new Run('openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert'.split(' '), { cwd: folder }).finished
    const [inner, tcp] = [await freePort(), await freePort()]
    const proxy = createTlsServer({ key: readFileSync(join(folder, 'key')), cert: readFileSync(join(folder, 'cert')) }, socket => {
      socket.on('error', () => {}).pipe(connect(inner, '127.0.0.1').on('error', () => socket.destroy())).pipe(socket)
    }).listen(0, '127.0.0.1')
    await once(proxy, 'listening')
    const announced = [`/ip4/127.0.0.1/tcp/${tcp}`, `/dns4/localhost/tcp/${(proxy.address() as any).port}/tls/ws`]
    const args = ['--listen', `/ip4/127.0.0.1/tcp/${inner}/ws`, ...announced.flatMap(address => ['--announce', address])]
    const daemon = await daemons.start({ join: tcpOnly[0], listen: announced[0], args })
    try {
      const { page, printed } = await openDocumented(daemon.addresses[1], ON_LOOPBACK)
      await eventually(() => expect(printed.join()).to.include(tcpOnly[1].peerId))
      await eventually(async () => expect(await linksOf(page)).to.include(daemon.peerId))
      await page.close()
    } finally {
      await daemon.process.kill('SIGTERM')
      proxy.close()
    }
  })

  it('spreads over the servers that it can dial, dials no other, and goes on when the one that it was given is killed', async () => {
    const addresses = withSockets.map(({ addresses }) => addresses.find(address => address.includes('/ws/')))
    const { page, sockets } = await openDocumented(addresses[0], ON_LOOPBACK)
    await eventually(async () => expect(await linksOf(page)).to.have.members(withSockets.map(({ peerId }) => peerId)))
    expect(sockets).to.have.members(addresses.map(address => address.split('/')[4]))
    expect(await page.evaluate(() => globalThis.node.services.dht.status().unreachable)).to.equal(0)

    await withSockets[0].process.kill()
    expect(await providersOf(page)).to.deep.equal([tcpOnly[1].peerId])
    const id = await page.evaluate(() => globalThis.node.contentRouting.provide(globalThis.cid).then(() => `${globalThis.node.peerId}`))
    expect((await tcpOnly[0].run('find-providers', `${cid}`)).stdout).to.include(id)
  })
})
