import { chmodSync, mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { openRepo } from '../src/repo/open.ts'
import { repoPaths } from '../src/repo/paths.ts'
import type { RepoPaths } from '../src/repo/paths.ts'
import { failureOf, useFolder } from './support.ts'

describe('a repo', () => {
  const folder = useFolder()
  let paths: RepoPaths
  beforeEach(() => { paths = repoPaths(join(folder.path, 'a folder', 'repo')) })

  async function publicKeyOf (paths: RepoPaths) {
    const repo = await openRepo(paths)
    await repo.close()
    return repo.privateKey.publicKey.toString()
  }

  it('is made on first use, and keeps its identity', async () => {
    expect(await publicKeyOf(paths)).to.equal(await publicKeyOf(paths))
    expect(readFileSync(paths.version, 'utf8')).to.equal('shingle/1\n')
    expect(statSync(paths.identity).mode & 0o777).to.equal(0o600)
  })

  it('takes a restored identity, and makes it private again', async () => {
    const original = await publicKeyOf(paths)
    const restored = repoPaths(folder.path)
    writeFileSync(restored.identity, readFileSync(paths.identity))
    chmodSync(restored.identity, 0o644)
    expect(await publicKeyOf(restored)).to.equal(original)
    expect(statSync(restored.identity).mode & 0o777).to.equal(0o600)
  })

  it('never replaces a damaged identity', async () => {
    await publicKeyOf(paths)
    writeFileSync(paths.identity, 'damaged')
    expect((await failureOf(openRepo(paths))).message).to.include('Restore it from a backup')
    expect(readFileSync(paths.identity, 'utf8')).to.equal('damaged')
  })

  it('is refused in a newer format', async () => {
    await publicKeyOf(paths)
    writeFileSync(paths.version, 'shingle/2\n')
    expect((await failureOf(openRepo(paths))).message).to.include('has format 2').and.include('Upgrade')
  })

  it("leaves another program's folder untouched", async () => {
    mkdirSync(paths.datastore, { recursive: true })
    expect((await failureOf(openRepo(paths))).message).to.include('is not a Shingle repo')
    writeFileSync(paths.version, '16\n')
    expect((await failureOf(openRepo(paths))).message).to.include('is not a Shingle repo')
    expect(readdirSync(paths.root, { recursive: true })).to.have.members(['datastore', 'version'])
  })

  it('cannot be a file', async () => {
    writeFileSync(join(folder.path, 'file'), '')
    expect((await failureOf(openRepo(repoPaths(join(folder.path, 'file'))))).message).to.include('a file has that name')
  })
})
