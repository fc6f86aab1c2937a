import { once } from 'node:events'
import { join } from 'node:path'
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
    await page.getByLabel('Search').fill(text)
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
      expect(await page.textContent('body')).to.not.match(/Failure rate/)

      const before = (await a.status()).records.held
      await b.run('provide', ...['x', 'y', 'z'].map(text => `${cidOf(text)}`))
      await eventually(async () => Number(await page.textContent('#records strong')) >= before + 3)
      expect([...new Set(requested)]).to.deep.equal([a.api])
    })

    it("draws a lookup's hop and lists the providers", async () => {
      await b.run('provide', `${cidOf('drawn')}`)
      await page.goto(client.api)
      await lookUp(` ipfs://${cidOf('drawn')} `)
      await shows('#lookup-summary', '1 provider (1 alive), 1 hop')
      expect(await page.isVisible('#cover-size')).to.equal(false)
      await shows('#found li', b.peerId)
      await counts('#ring .hop', 1)

      await lookUp(`${cidOf('absent')}`)
      await shows('#lookup-summary', 'No provider')
      await counts('#found li', 0)
    })

    it('finds a peer, a published name and a topic, and says which providers are alive', async () => {
      const [gone, testnet] = [await daemons.start({ join: a, args: ['--client'] }), await createTestnet({ nodes: 0 })]
      try {
        const member = await testnet.add({ init: { clientMode: true } })
        await member.dial(multiaddr(a.addresses[0]))
        await member.services.dht.joinTopic('a room')
        for (const daemon of [b, gone]) await daemon.run('provide', `${cidOf('shared')}`)
        await Promise.all([b.run('publish', 'motto', '<b>bold</b>'), a.run('publish', 'own', 'mine'), gone.process.kill()])
        await page.goto(a.api)
        for (const [text, summary, item] of [
          [b.peerId, '1 peer', b.addresses[0].replace(/\/p2p.*/, '')],
          [`${b.peerId} motto`, '1 published value', '<b>bold</b>'],
          ['own', '1 published value', 'mine'],
          ['a room', '1 topic member (1 alive)', `${member.peerId}`],
          [`${cidOf('shared')}`, '2 providers (1 alive)', `${gone.peerId}gone`]
        ]) {
          await lookUp(text)
          await shows('#lookup-summary', summary)
          await shows('#found li', item)
        }
      } finally {
        await testnet.stop()
      }
    })

    it('answers odd input in plain words', async () => {
      await page.goto(a.api)
      for (const [text, summary] of [['.', 'Nothing has that name'], ['x'.repeat(50_000), 'over 1024 characters'], [`${cidOf('x')}`.slice(0, -1), 'A character is wrong']]) {
        await lookUp(text)
        await shows('#lookup-summary', summary)
      }
    })

    it('gives the port on which a peer listens, also of one that dialled in', async () => {
      const listening = b.addresses[0].replace(/\/p2p.*/, '')
      await page.goto(a.api)
      await shows(`#peer-rows [title="${b.peerId}"]`, listening)
      expect((await a.run('peers', '--json')).json.peers.find(({ id }) => id === b.peerId).address).to.equal(listening)
    })

    it('says why a node is cut off', async () => {
      const lost = await daemons.start({ join: a.addresses[0], args: ['--network', 'another'] })
      await page.goto(lost.api)
      await shows('#alerts', 'does not serve the network')
      await shows('#no-peers', 'cut off')
      expect(await page.title()).to.include('⚠ cut off')
    })

    it('ends a search on a frozen daemon, and drops the error once that is back', async () => {
      await page.goto(b.api)
      await shows('#state', 'joined')
      b.process.child.kill('SIGSTOP')
      await lookUp('anything').then(async () => await shows('#lookup-summary', 'does not answer')).finally(() => b.process.child.kill('SIGCONT'))
      await shows('#state', 'joined')
      await shows('#lookup-summary', 'A CID, a peer id')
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

    it('has a pill whose text stands out by 4.5 to 1, in each colour and scheme', async () => {
      await page.goto(a.api)
      for (const colorScheme of ['light', 'dark'] as const) {
        await page.emulateMedia({ colorScheme })
        const ratios = await page.evaluate(() => ['good', 'warn', 'bad'].map(level => {
          const pill = document.querySelector('#state')!
          pill.className = `pill ${level}`
          const canvas = document.createElement('canvas').getContext('2d')!
          const luminance = (...layers) => {
            for (canvas.fillStyle of layers) canvas.fillRect(0, 0, 1, 1)
            const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(byte => byte <= 10 ? byte / 3294 : ((byte / 255 + 0.055) / 1.055) ** 2.4)
            return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05
          }
          const { color, backgroundColor } = getComputedStyle(pill)
          const ratio = luminance(color) / luminance(getComputedStyle(document.body).backgroundColor, backgroundColor)
          return Math.max(ratio, 1 / ratio)
        }))
        expect(Math.min(...ratios), colorScheme).to.be.at.least(4.5)
      }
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
        expect((await a.run('provided', '--json')).json.cids).to.deep.equal([])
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

  describe('of a block store', () => {
    const daemons = new Daemons()
    const hosts: Daemon[] = []
    let key: string

    before(async () => {
      const folder = daemons.folder()
      key = join(folder, 'swarm.key')
      await daemons.run('init', '--repo', daemons.folder(), '--new-swarm-key', key)
      for (let i = 0; i < 4; i++) hosts.push(await daemons.start({ join: hosts[0], args: ['--swarm-key', key, '--storage', '1GB', '--coding', '3+1'] }))
      await eventually(async () => (await hosts[0].status()).storage.hosts === 4)
      await hosts[0].start(['add', '-', '--name', '<i>notes</i>'], { input: 'kept' }).finished
    })
    after(async () => daemons.stop())

    it('shows the files only by the link with the token, and finds one by its name', async () => {
      await page.goto(hosts[0].api)
      await shows('#files-note', 'shingle dashboard')
      await counts('#host-rows tr', 4)
      await page.goto((await hosts[0].run('dashboard')).stdout.trim())
      await shows('#file-rows tr', '<i>notes</i>safe4 B')
      await lookUp('<i>notes</i>')
      await shows('#lookup-summary', '1 file')
    })

    for (const [setting, args] of [['--allow', () => ['--allow', hosts[3].peerId]], ['--network', () => ['--network', 'another']]] as const) {
      it(`says that it cannot tell, on a host that ${setting} keeps out`, async () => {
        const restart = async (join, more) => {
          await hosts[3].process.kill('SIGTERM')
          hosts[3] = await daemons.start({ repo: hosts[3].repo, join, args: ['--swarm-key', key, ...more] })
        }
        await restart(hosts[0].addresses[0], args())
        await page.goto(hosts[3].api)
        await shows('#safety', /cannot tell|no host has shown/)
        await shows('#alerts', /cannot tell|cut off/)
        expect(await page.textContent('body')).to.not.match(/unreadable|not answer/)
        await restart(hosts[0], ['--no-allow'])
        await eventually(async () => (await hosts[0].status()).storage.state === 'safe')
      })
    }

    it('warns at the top and in the title when hosts die, and names them by address', async () => {
      await page.goto((await hosts[0].run('dashboard')).stdout.trim())
      await shows('#state', 'server, joined')
      await hosts[1].process.kill()
      const address = hosts[1].addresses[0].replace(/\/p2p.*/, '')
      await shows('#alerts', new RegExp(`at risk.*${address} .*does not answer`))
      await shows('#host-rows .troubled', address)
      await shows('#file-rows tr', 'at risk')
      expect([await page.title(), (await page.locator('#alerts').boundingBox())!.y]).to.satisfy(([title, y]) => title.startsWith('⚠ files at risk') && y < 150)
      await hosts[2].process.kill()
      await shows('#state.bad', 'files unreadable')
      await shows('#file-rows tr', 'may be unreadable')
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

    it('crashes a node, even the one that it shows, and the cover heals', async () => {
      await page.goto(`${server.url}/#${server.token}`)
      await counts(LIVING, 20)
      await eventually(async () => await page.locator('.jump-link').count() > 0)

      const victim = testnet.nodes[0]
      await lookUp(`${cidOf('sample')}`)
      await counts('#found li', 1)
      await page.locator('.shingle.self').press('Enter')
      await counts(LIVING, 19)
      await shows('#demo-news', `Crashed 12D3…${`${victim.peerId}`.slice(-6)}`)
      await counts('#found li', 0)
      expect(victim.status).to.not.equal('started')
      await shows('#ring-note', /Every point has at least [3-9] holders/)

      await page.getByRole('button', { name: 'Try a CID' }).click()
      await shows('#found li', `${testnet.nodes.at(-1)!.peerId}`)
      await page.getByRole('button', { name: 'Add a node' }).click()
      await counts(LIVING, 20)
    })

    it('crashes the node whose dot is nearest, where two overlap and on a phone', async () => {
      await page.setViewportSize({ width: 360, height: 740 })
      await page.goto(`${server.url}/#${server.token}`)
      await counts(`${LIVING} .dot[cx]`, testnet.nodes.length)
      await page.locator('#ring').scrollIntoViewIfNeeded()
      // The one that lies under another, of the two that are closest.
      const { id, x, y } = await page.evaluate(() => {
        const dots = [...document.querySelectorAll('.dot')].map(dot => ({ id: dot.parentElement!.dataset.peer, box: dot.getBoundingClientRect() }))
          .map(({ id, box }) => ({ id, x: box.x + box.width / 2, y: box.y + box.height / 2 }))
        const gap = at => Math.min(...dots.slice(at + 1).map(({ x, y }) => Math.hypot(x - dots[at].x, y - dots[at].y)).filter(px => px > 3))
        const isApart = at => dots.every((other, i) => i === at || Math.hypot(other.x - dots[at].x, other.y - dots[at].y) > 3)
        return dots[[...dots.keys()].filter(isApart).sort((a, b) => gap(a) - gap(b))[0]]
      })
      await page.mouse.click(x, y)
      await shows('#demo-news', `Crashed 12D3…${id!.slice(-6)}`)
    })

    it('is one tab stop after the search box, with arrows between the nodes and Space to press', async () => {
      await page.goto(`${server.url}/#${server.token}`)
      await counts('#ring [tabindex="0"]', 1)
      await page.keyboard.press('Tab')
      expect(await page.evaluate(() => document.activeElement!.id)).to.equal('query')
      await page.focus('#ring [tabindex="0"]')
      await page.keyboard.press('ArrowRight')
      const id = await page.evaluate(() => (document.activeElement as HTMLElement).dataset.peer!)
      await page.evaluate(() => addEventListener('keydown', event => { document.body.dataset.scrolls = `${!event.defaultPrevented}` }))
      await page.keyboard.press('Space')
      await shows('#demo-news', `Crashed 12D3…${id.slice(-6)}`)
      expect(await page.getAttribute('body', 'data-scrolls')).to.equal('false')
    })

    it('crashes nothing without the token', async () => {
      const { length } = testnet.nodes
      for (const fragment of ['', '#wrong']) {
        await page.goto('about:blank')
        await page.goto(server.url + fragment)
        await page.locator('.shingle.self .dot[cx]').click({ force: true })
        await shows('#demo-news', 'open the full link')
      }
      expect((await fetch(`${server.url}/api/v1/demo/nodes/${testnet.nodes[1].peerId}`, { method: 'DELETE' })).status).to.equal(401)
      expect(testnet.nodes).to.have.length(length)
    })
  })
})
