import { readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'chai'
import { BIN, NODE } from './daemons.ts'
import { kuboPath } from './kubo.ts'
import type { Daemons } from './daemons.ts'

const whole = readFileSync(new URL('../../docs/tutorial.md', import.meta.url), 'utf8')

export const TUTORIAL = kuboPath === undefined ? whole.replace(/^## 4\. Kubo.*?(?=^## )/ms, '') : whole
export const LESS_KUBO = kuboPath === undefined ? ', less the step that needs KUBO' : ''

const blocksIn = (page, language) => [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block).join('')

/** An ellipsis stands for anything. */
const patternOf = line => new RegExp(`^${line.split('…').map(part => RegExp.escape(part)).join('.*')}$`)

/** Runs a page's shell, and expects what the page says it prints. `prelude` is shell that may set `$through`, from a command's words. */
export async function followTutorial (daemons: Daemons, page: string, prelude = '', more = {}) {
  const programs = daemons.folder()
  writeFileSync(join(programs, 'shingle'), `#!/bin/sh\n${prelude}\nexec $through "${NODE}" "${BIN}" "$@"\n`, { mode: 0o755 })
  writeFileSync(join(programs, 'ipfs'), `#!/bin/sh\n${prelude}\nexec $through "${kuboPath}" "$@"\n`, { mode: 0o755 })
  const env = { PATH: programs + delimiter + process.env.PATH, ...more }
  // The script leads a process group, with its daemons in it.
  const run = daemons.spawn([blocksIn(page, 'sh')], { shingle: ['setsid', 'bash', '-ec'], cwd: daemons.folder(), env })
  daemons.onStop(() => { try { process.kill(-run.child.pid!, 'SIGKILL') } catch {} })

  const { code, stdout, stderr } = await run.finished
  expect(code, stdout + stderr).to.equal(0)
  const [printed, promised] = [stdout.split('\n'), blocksIn(page, 'text').trim().split('\n')]
  expect(promised).to.have.length.above(3)
  for (const line of promised) {
    const at = printed.findIndex(other => patternOf(line).test(other))
    expect(at, `"${line}" in:\n${stdout}`).to.be.at.least(0)
    printed.splice(0, at + 1)
  }
}
