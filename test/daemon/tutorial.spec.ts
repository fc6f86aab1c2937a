import { Daemons, freePort } from '../support/daemons.ts'
import { LESS_KUBO, TUTORIAL, followTutorial } from '../support/tutorial.ts'

describe('the tutorial', () => {
  const daemons = new Daemons()
  after(async () => await daemons.stop())

  it(`prints what it says${LESS_KUBO}`, async () => {
    let page = TUTORIAL
    for (const port of new Set(page.match(/\b[45]08\d\b/g))) page = page.replaceAll(new RegExp(`\\b${port}\\b`, 'g'), `${await freePort()}`)
    await followTutorial(daemons, page)
  })
})
