import { join } from 'node:path'
import { expect } from 'chai'
import { launchBrowser, skipWithoutBrowser } from '../support/browser.ts'
import { Run, eventually, freePort } from '../support/daemons.ts'
import { ROOT } from '../support/shell.ts'

describe('the browser example', () => {
  const errors: string[] = []
  let example, browser, tabs

  before(async function () {
    skipWithoutBrowser(this)
    example = new Run([process.execPath, join(ROOT, 'examples/browser/start.js'), '--port', `${await freePort()}`])
    const [url] = await example.printed(/http:\S+/)
    browser = await launchBrowser()
    tabs = [await browser.newPage({ viewport: { width: 720, height: 520 } }), await browser.newPage({ viewport: { width: 720, height: 520 } })]
    for (const tab of tabs) await tab.on('pageerror', error => errors.push(error.message)).goto(url)
  })
  after(async () => {
    await browser?.close()
    await example?.kill('SIGTERM')
  })

  const shows = (tab, selector, pattern) =>
    eventually(async () => expect(await tab.locator(selector).allTextContents()).to.have.length(1).and.satisfy(([text]) => pattern.test(text)))

  it('has two tabs find each other by CID, and connect through a relay', async () => {
    for (const [i, tab] of tabs.entries()) {
      await shows(tabs[1 - i], '#status', /Servers linked: 3/)
      const [other] = /…\w{8}/.exec(await tabs[1 - i].textContent('#status'))!
      await shows(tab, '#peers .route', new RegExp(`^${other}, through the relay …\\w{8}$`))
    }
  })

  it('shows a name in the other tab as it changes, as text', async () => {
    for (const name of ['Al', '<b>Alice</b>', 'Alice']) {
      await tabs[0].fill('#name', name)
      await shows(tabs[1], '#peers .name', new RegExp(`^${name}$`))
    }
  })

  it('has one Helia tab fetch a file from the other', async () => {
    const buffer = Buffer.from('A file from one tab to another.\n'.repeat(3000))
    await tabs[0].setInputFiles('#file', { name: 'a note.txt', mimeType: 'text/plain', buffer })
    await tabs[1].getByText('Fetch a note.txt').click()
    await shows(tabs[1], '#peers .save', /^Save 96000 bytes$/)
    expect(await tabs[1].evaluate(async () => (await fetch(document.querySelector<any>('#peers .save').href)).text())).to.equal(buffer.toString())
    if (process.env.SCREENSHOTS) for (const [i, tab] of tabs.entries()) await tab.screenshot({ path: join(process.env.SCREENSHOTS, `browser-${i}.png`), fullPage: true })
  })

  it('drops a tab that has been closed, and has shown no error', async () => {
    expect(await Promise.all(tabs.map(tab => tab.textContent('#problem')))).to.deep.equal(['', ''])
    await tabs[0].close()
    await eventually(async () => await tabs[1].locator('#peers li').count() === 0)
    expect(errors).to.deep.equal([])
  })
})
