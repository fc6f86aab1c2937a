import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import type { Browser, Page } from 'playwright-core'
import { serveDemo } from '../../apps/node/src/demo/routes.ts'
import { chromiumPath, launchBrowser } from '../support/browser.ts'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import type { Daemon } from '../support/daemons.ts'

describe('the dashboard', () => {
  let browser: Browser | undefined
  let page: Page
  let problems: string[]

  before(async function () {
    if (chromiumPath === undefined) {
      console.log('    skipped: no Chromium on the PATH. Install it, or name it in CHROMIUM.')
      this.skip()
    }
    browser = await launchBrowser()
  })
  after(async () => browser?.close())
  beforeEach(async () => {
    page = await browser!.newPage()
    page.setDefaultTimeout(60_000)
    problems = []
    page.on('pageerror', error => problems.push(error.message))
    page.on('console', message => { if (/Content Security Policy|TrustedHTML/.test(message.text())) problems.push(message.text()) })
  })
  afterEach(async () => {
    await page.close()
    expect(problems).to.deep.equal([])
  })

  const shows = async (selector: string, text: string | RegExp) => page.locator(selector).filter({ hasText: text }).first().waitFor()
  const counts = async (selector: string, count: number) => eventually(async () => await page.locator(selector).count() === count)

  async function lookUp (text: string) {
    await page.getByLabel('CID').fill(text)
    await page.getByRole('button', { name: 'Find' }).click()
  }

  describe('of a daemon', () => {
    const daemons = new Daemons()
    let a: Daemon, b: Daemon, client: Daemon

    before(async () => {
      [a, b] = await daemons.network(2)
      client = await daemons.start({ join: a, args: ['--client'] })
    })
    after(async () => daemons.stop())

    it('draws the segments and follows the records live, with nothing from outside', async () => {
      const requested: string[] = []
      page.on('request', request => requested.push(new URL(request.url()).origin))
      await page.goto(a.api)
      await page.locator(`.shingle.self[data-peer="${a.peerId}"]`).waitFor()
      await page.locator(`.shingle.neighbour[data-peer="${b.peerId}"]`).waitFor()
      await shows('#size strong', /^2$/)
      await shows('#failures strong', /%$/)

      const before = (await a.status()).records.held
      await b.run('provide', ...['x', 'y', 'z'].map(text => `${cidOf(text)}`))
      await eventually(async () => Number(await page.textContent('#records strong')) >= before + 3)
      expect([...new Set(requested)]).to.deep.equal([a.api])
    })

    it("draws a lookup's hop and lists the providers", async () => {
      await b.run('provide', `${cidOf('drawn')}`)
      await page.goto(client.api)
      await lookUp(` ipfs://${cidOf('drawn')} `)
      await shows('#lookup-summary', '1 provider, 1 hop')
      await shows('#providers li', b.peerId)
      await counts('#ring .hop', 1)

      await lookUp(`${cidOf('absent')}`)
      await shows('#lookup-summary', 'No provider')
      await counts('#providers li', 0)
      await lookUp('<b>bold</b>')
      await shows('#lookup-summary', '"<b>bold</b>" is not a CID')
    })

    it("shows markup in a peer's agent string as text, as the terminal does its escapes", async () => {
      const markup = '<img src=x onerror="document.title=1"><script>document.title=1</script>'
      const testnet = await createTestnet({ nodes: 0 })
      try {
        const peer = await testnet.add({ init: { clientMode: true }, libp2p: { nodeInfo: { userAgent: `${markup}\x1b[2J` } } })
        await peer.dial(multiaddr(a.addresses[0]))
        await page.goto(a.api)
        await shows('#peer-rows .agent', markup)
        expect(await page.locator('#peer-rows img, #peer-rows script').count()).to.equal(0)
        expect(await page.title()).to.match(/^Shingle/)
        expect((await a.run('peers')).stdout).to.include(`${markup}\\u001b[2J`)
      } finally {
        await testnet.stop()
      }
    })

    it('fits a phone, and follows the dark setting', async () => {
      await page.setViewportSize({ width: 360, height: 740 })
      await page.goto(a.api)
      await shows('#peer-rows', 'neighbour')
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).to.equal(360)

      const background = async () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)
      const light = await background()
      await page.emulateMedia({ colorScheme: 'dark' })
      expect(await background()).to.not.equal(light)
    })

    it('lets a page on another origin route, and do nothing else', async () => {
      const site = createServer((_, response) => response.end('another site')).listen(0, '127.0.0.1')
      await once(site, 'listening')
      try {
        await page.goto(`http://localhost:${(site.address() as AddressInfo).port}`)
        const outcomes = await page.evaluate(async ({ api, token, cid }) => Promise.all([
          fetch(`${api}/routing/v1/providers/${cid}`),
          fetch(`${api}/api/v1/status`),
          fetch(`${api}/api/v1/provide`, { method: 'POST', body: cid, headers: { authorization: `Bearer ${token}` } }),
          fetch(`${api}/api/v1/provide`, { method: 'POST', body: cid, mode: 'no-cors' })
        ].map(async call => call.then(response => response.status, () => 'blocked'))), { api: a.api, token: a.token, cid: `${cidOf('planted')}` })
        expect(outcomes).to.deep.equal([200, 'blocked', 'blocked', 0])
        expect((await a.status()).records.own).to.equal(0)
      } finally {
        site.close().closeAllConnections()
      }
    })

    it('says when its daemon is gone', async () => {
      await page.goto(client.api)
      await shows('#state', 'client, joined')
      await client.process.kill()
      await shows('#state', 'not answering')
    })
  })

  describe('of the demo', () => {
    let testnet: Awaited<ReturnType<typeof createTestnet>>
    let server: Awaited<ReturnType<typeof serveDemo>>

    before(async () => {
      testnet = await createTestnet({ nodes: 20, init: { replication: 3 } })
      await testnet.settled()
      await testnet.nodes.at(-1)!.services.dht.provide(cidOf('sample'))
      server = await serveDemo(testnet, [`${cidOf('sample')}`], { host: '127.0.0.1', port: 0 })
    })
    after(async () => {
      await server?.close()
      await testnet?.stop()
    })

    const LIVING = '.shingle:not(.gone)'

    it('crashes a node on a click, even the one that it shows, and the cover heals', async () => {
      await page.goto(`${server.url}/#${server.token}`)
      await counts(LIVING, 20)
      await eventually(async () => await page.locator('.jump-link').count() > 0)

      const victim = testnet.nodes[0]
      await page.locator('.shingle.self .dot').click()
      await counts(LIVING, 19)
      expect(victim.status).to.not.equal('started')
      await shows('#ring-note', /Every point has at least [3-9] holders/)

      await page.getByRole('button', { name: 'Try a CID' }).click()
      await shows('#providers li', `${testnet.nodes.at(-1)!.peerId}`)
      await page.getByRole('button', { name: 'Add a node' }).click()
      await counts(LIVING, 20)
    })

    it('crashes nothing without the token', async () => {
      const { length } = testnet.nodes
      await page.goto(server.url)
      await page.locator('.shingle.self .dot').click()
      await shows('#demo-error', 'open the full link')
      expect((await fetch(`${server.url}/api/v1/demo/nodes/${testnet.nodes[1].peerId}`, { method: 'DELETE' })).status).to.equal(401)
      expect(testnet.nodes).to.have.length(length)
    })
  })
})
