import { execFileSync } from 'node:child_process'
import { hash, randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { expect } from 'chai'
import { launchBrowser, skipWithoutBrowser } from '../support/browser.ts'
import { Run, eventually, freePort } from '../support/daemons.ts'
import { ROOT } from '../support/shell.ts'

describe('the browser example', () => {
  const errors: string[] = []
  let example, browser, tabs, url

  before(async function () {
    skipWithoutBrowser(this)
    example = new Run([process.execPath, join(ROOT, 'examples/browser/start.js'), '--port', `${await freePort()}`])
    url = (await example.printed(/http:\S+/))[0]
    browser = await launchBrowser()
    tabs = [await browser.newPage({ viewport: { width: 720, height: 520 } }), await browser.newPage({ viewport: { width: 720, height: 520 } })]
    for (const tab of tabs) await tab.on('pageerror', error => errors.push(error.message)).goto(url)
  })
  after(async () => {
    await browser?.close()
    await example?.kill('SIGTERM')
  })

  const shows = (tab, selector, pattern) =>
    eventually(async () => expect(await tab.locator(selector).allTextContents()).to.have.length(1).and.satisfy(([text]) => pattern.test(text)), 100_000)

  const idOf = async tab => {
    await shows(tab, '#status', /This tab is …/)
    return /…\w{8}/.exec(await tab.textContent('#status'))![0]
  }

  async function pass (name, buffer) {
    await tabs[0].setInputFiles('#file', { name, mimeType: 'application/octet-stream', buffer })
    await shows(tabs[1], '#peers .fetch', new RegExp(`^Fetch ${name}$`))
    await shows(tabs[1], '#peers .save', /^$/)
    await tabs[1].click('#peers .fetch')
    await shows(tabs[1], '#peers .save', new RegExp(`^Save ${buffer.length} bytes$`))
    expect(await tabs[1].evaluate(async () => {
      const bytes = await (await fetch(document.querySelector<any>('#peers .save').href)).arrayBuffer()
      return [...new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))]
    })).to.deep.equal([...hash('sha256', buffer, 'buffer')])
  }

  it('has two tabs find each other', async () => {
    for (const [i, tab] of tabs.entries()) await shows(tab, '#peers .id', new RegExp(`^${await idOf(tabs[1 - i])}$`))
  })

  it('shows a name in the other tab as it changes, as text', async () => {
    for (const name of ['Al', '<b>Alice</b>', 'Alice']) {
      await tabs[0].fill('#name', name)
      await shows(tabs[1], '#peers .name', new RegExp(`^${name}$`))
    }
  })

  it('passes a file, and then the same file after an edit', async () => {
    for (const line of ['A file from one tab to another.\n', 'The same file, edited.\n']) {
      await pass('a note.txt', Buffer.from(line.repeat(3000)))
      await shows(tabs[1], '#peers .preview', new RegExp(`^${line}`))
    }
    if (process.env.SCREENSHOTS) for (const [i, tab] of tabs.entries()) await tab.screenshot({ path: join(process.env.SCREENSHOTS, `browser-${i}.png`), fullPage: true })
  })

  it('passes 50 MB with progress and no preview, and stops sharing it', async () => {
    await Promise.all([pass('large', randomBytes(50e6)), tabs[1].waitForSelector('#peers progress:not([hidden])', { timeout: 100_000 })])
    await shows(tabs[1], '#peers .preview', /^$/)
    await tabs[0].click('#unshare')
    await eventually(async () => await tabs[1].locator('#peers .fetch').count() === 0)
  })

  it('lists a tab that has been frozen for 20 seconds', async () => {
    const session = await tabs[0].context().newCDPSession(tabs[0])
    await session.send('Debugger.enable')
    await tabs[0].evaluate(() => { setTimeout(() => { for (const end = Date.now() + 20_000; Date.now() < end;) debugger }) }) // eslint-disable-line no-debugger
    await tabs[1].waitForTimeout(20_000)
    await session.send('Debugger.disable')
    await tabs[0].fill('#name', 'Alice, awake')
    await shows(tabs[1], '#peers .name', /^Alice, awake$/)
    await pass('after', Buffer.from('thawed'))
  })

  it('keeps the name of a tab that is reloaded, and lists it once', async () => {
    await tabs[0].reload()
    await shows(tabs[1], '#peers .id', new RegExp(`^${await idOf(tabs[0])}$`))
    await shows(tabs[1], '#peers .name', /^Alice, awake$/)
  })

  it('drops a tab that has been closed, and has shown no error', async () => {
    expect(await Promise.all(tabs.map(tab => tab.textContent('#problem')))).to.deep.equal(['', ''])
    await tabs[0].close()
    await eventually(async () => await tabs[1].locator('#peers li').count() === 0)
    expect(errors).to.deep.equal([])
  })

  it('joins with its first daemon dead, and says why it cannot when all are', async () => {
    const kill = pattern => execFileSync('pkill', ['-KILL', '-P', `${example.child.pid}`, '-f', pattern])
    kill('repo-0')
    await tabs[1].reload()
    await idOf(tabs[1])
    kill('repo-')
    await tabs[1].reload()
    await shows(tabs[1], '#status', /cut off: it cannot reach any of the 3 peers .*\(the connection failed\)/)
  })
})
