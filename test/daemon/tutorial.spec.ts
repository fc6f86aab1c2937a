import { readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'chai'
import { BIN, Daemons, NODE, freePort } from '../support/daemons.ts'
import { kuboPath } from '../support/kubo.ts'

const blocksIn = (page, language) => [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block).join('')

/** An ellipsis stands for anything. */
const patternOf = line => new RegExp(`^${line.split('…').map(part => RegExp.escape(part)).join('.*')}$`)

describe('the tutorial', () => {
  const daemons = new Daemons()
  let run
  after(async () => {
    // The script leads a process group, with its daemons in it.
    try { process.kill(-run.child.pid, 'SIGKILL') } catch {}
    await daemons.stop()
  })

  it(`prints what it says${kuboPath === undefined ? ', less the step that needs KUBO' : ''}`, async () => {
    const whole = readFileSync(new URL('../../docs/tutorial.md', import.meta.url), 'utf8')
    let page = kuboPath === undefined ? whole.replace(/^## 4\. Kubo.*?(?=^## )/ms, '') : whole
    for (const port of new Set(page.match(/\b[45]08\d\b/g))) page = page.replaceAll(new RegExp(`\\b${port}\\b`, 'g'), `${await freePort()}`)
    const programs = daemons.folder()
    writeFileSync(join(programs, 'shingle'), `#!/bin/sh\nexec "${NODE}" "${BIN}" "$@"\n`, { mode: 0o755 })
    writeFileSync(join(programs, 'ipfs'), `#!/bin/sh\nexec "${kuboPath}" "$@"\n`, { mode: 0o755 })

    run = daemons.spawn([blocksIn(page, 'sh')], { shingle: ['setsid', 'bash', '-ec'], cwd: daemons.folder(), env: { PATH: programs + delimiter + process.env.PATH } })
    const { code, stdout, stderr } = await run.finished
    expect(code, stdout + stderr).to.equal(0)
    const [printed, promised] = [stdout.split('\n'), blocksIn(page, 'text').trim().split('\n')]
    expect(promised).to.have.length.above(8)
    for (const line of promised) {
      const at = printed.findIndex(other => patternOf(line).test(other))
      expect(at, `"${line}" in:\n${stdout}`).to.be.at.least(0)
      printed.splice(0, at + 1)
    }
  })
})
