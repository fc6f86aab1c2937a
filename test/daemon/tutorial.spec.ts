import { existsSync, readFileSync, readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'chai'
import { Daemons } from '../support/daemons.ts'
import { ROOT } from '../support/shell.ts'
import { followPage, newProject, pageOf, withFreePorts } from '../support/tutorial.ts'

describe('the manual', () => {
  const daemons = new Daemons()
  afterEach(async () => await daemons.stop())

  it('keeps files, as its page says', async () => {
    await followPage(daemons, await withFreePorts(pageOf('keeping-files.md')))
  })

  it('builds an app on topics, as its page says', async function () {
    this.timeout(240_000)
    const page = (await withFreePorts(pageOf('topics.md'))).replace('/ip4/0.0.0.0', '/ip4/127.0.0.1')
    await followPage(daemons, page, { cwd: newProject(daemons), env: { SHINGLE_API: '127.0.0.1:0' } })
  })

  it('has no link that leads nowhere', () => {
    const anchorsOf = path => [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase().replace(/[^\w -]/g, '').replaceAll(' ', '-'))
    const pages = ['.', 'docs', 'examples/browser'].flatMap(folder => readdirSync(join(ROOT, folder)).filter(name => name.endsWith('.md')).map(name => join(ROOT, folder, name)))
    const broken = pages.flatMap(page => [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file === '' ? page : join(dirname(page), file)
      return existsSync(target) && (anchor === '' || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`
    }))
    expect(broken).to.deep.equal([])
  })
})
