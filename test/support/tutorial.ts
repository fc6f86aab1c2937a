import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'chai'
import { BIN, NODE, freePort } from './daemons.ts'
import { kuboPath } from './kubo.ts'
import { ROOT } from './shell.ts'
import type { Daemons } from './daemons.ts'

export const pageOf = (name: string) => readFileSync(join(ROOT, 'docs', name), 'utf8')

export const blocksIn = (page, language) => [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, block]) => block)

/** An ellipsis stands for anything. */
const patternOf = line => new RegExp(`^${line.split('…').map(part => RegExp.escape(part)).join('.*')}$`)

export async function withFreePorts (page: string) {
  for (const port of new Set(page.match(/\b[45]08\d\b/g))) page = page.replaceAll(new RegExp(`\\b${port}\\b`, 'g'), `${await freePort()}`)
  return page
}

/** A folder for the PATH. `more` are further programs, as shell. */
function programsFor (daemons: Daemons, more: Record<string, string>) {
  const folder = daemons.folder()
  const programs = { shingle: `exec "${NODE}" "${BIN}" "$@"`, ipfs: `exec "${kuboPath}" "$@"`, ...more }
  for (const [name, script] of Object.entries(programs)) writeFileSync(join(folder, name), `#!/bin/bash\n${script}\n`, { mode: 0o755 })
  return folder
}

/** An empty project that has `shingle` and `libp2p` installed. */
export function newProject (daemons: Daemons) {
  const folder = daemons.folder()
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(ROOT, join(folder, 'node_modules', 'shingle'))
  symlinkSync(join(ROOT, 'node_modules', 'libp2p'), join(folder, 'node_modules', 'libp2p'))
  return folder
}

/** Gives what it printed. What it leaves running ends with `daemons`. */
export async function runScript (daemons: Daemons, script: string, { cwd = daemons.folder(), env = {}, through = [], programs = {} } = {}) {
  const PATH = programsFor(daemons, programs) + delimiter + process.env.PATH
  // The script leads a process group, with its daemons in it.
  const run = daemons.spawn([script], { shingle: ['setsid', 'bash', '-ec'], through, cwd, env: { PATH, ...env } })
  daemons.onStop(() => { try { process.kill(-run.child.pid!, 'SIGKILL') } catch {} })
  const { code, stdout, stderr } = await run.finished
  expect(code, stdout + stderr).to.equal(0)
  return stdout
}

export function expectPrinted (stdout: string, page: string) {
  const [printed, promised] = [stdout.split('\n'), blocksIn(page, 'text').join('').trim().split('\n')]
  expect(promised).to.have.length.above(2)
  for (const line of promised) {
    const at = printed.findIndex(other => patternOf(line).test(other))
    expect(at, `"${line}" in:\n${stdout}`).to.be.at.least(0)
    printed.splice(0, at + 1)
  }
}

/** Runs a page's shell, and expects what the page says it prints. */
export async function followPage (daemons: Daemons, page: string, options = {}) {
  expectPrinted(await runScript(daemons, blocksIn(page, 'sh').join(''), options), page)
}
