import { cpSync, existsSync, readFileSync, readdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { SeededRandom } from '@shingle/sim'
import { expect } from 'chai'
import { Key } from 'interface-datastore'
import { ChecksumKeeper } from '../src/repo/checksum-keeper.ts'
import { findDamage } from '../src/repo/damage.ts'
import { loadIdentity } from '../src/repo/identity.ts'
import { openRepo } from '../src/repo/open.ts'
import { repoPaths } from '../src/repo/paths.ts'
import { failureOf, useFolder } from './support.ts'

const KEYS = 600

function flip (path, at, bit = 0) {
  const bytes = readFileSync(path)
  writeFileSync(path, bytes.with(at, bytes.at(at) ^ (1 << bit)))
}

describe('a damaged repo', () => {
  const folder = useFolder()
  let paths
  const fileLike = pattern => join(paths.datastore, readdirSync(paths.datastore).find(name => pattern.test(name)))
  const valueOf = index => Buffer.from(`value ${index} `.repeat(10))

  // Each opening moves the log into a table. So a third of the keys is in each of two tables, and a third in the log.
  beforeEach(async () => {
    paths = repoPaths(join(folder.path, 'repo'))
    for (let part = 0; part < 3; part++) {
      const repo = await openRepo(paths)
      for (let index = part; index < KEYS; index += 3) await repo.datastore.put(new Key(`/${index}`), valueOf(index))
      await repo.close()
    }
  })

  async function open (options = {}) {
    const warnings = []
    const repo = await openRepo(paths, { warn: line => warnings.push(line), ...options })
    const values = await Promise.all(Array.from({ length: KEYS }, async (_, index) => await repo.datastore.get(new Key(`/${index}`)).catch(error => error.name)))
    await repo.close()
    expect(values.filter((value, index) => value !== 'NotFoundError' && !valueOf(index).equals(Buffer.from(value))), 'wrong values').to.deep.equal([])
    return { said: warnings.join('\n'), kept: values.filter(value => value !== 'NotFoundError').length }
  }

  it('is not what a sound one is taken for', async () => {
    expect(await open()).to.deep.equal({ said: '', kept: KEYS })
    expect(existsSync(paths.damaged)).to.equal(false)
  })

  for (const [name, pattern, harm, least] of [
    ['a flipped bit in the log', /\.log$/, path => flip(path, 20_000), KEYS],
    ['a log that is cut short', /\.log$/, path => truncateSync(path, 14_000), 490],
    ['a missing log', /\.log$/, rmSync, 400],
    ['a flipped bit in a table', /\.ldb$/, path => flip(path, 5000), KEYS],
    ['flipped bits far apart in a table', /\.ldb$/, path => [100, 20_000].forEach(at => flip(path, at)), 400],
    ['a table that is cut short', /\.ldb$/, path => truncateSync(path, 5000), 400],
    ['a missing table', /\.ldb$/, rmSync, 400],
    ['a flipped bit in the manifest', /^MANIFEST-\d+$/, path => flip(path, -3), KEYS],
    ['an empty manifest', /^MANIFEST-\d+$/, path => truncateSync(path, 0), KEYS],
    ['a missing CURRENT', /^CURRENT/, rmSync, KEYS]
  ]) {
    it(`names ${name}, keeps a copy, and opens with the rest`, async () => {
      const path = fileLike(pattern)
      harm(path)
      const damaged = existsSync(path) ? [readFileSync(path)] : []
      const { said, kept } = await open()
      expect(said).to.include(path)
      expect(kept).to.be.at.least(least)
      const copies = existsSync(paths.damaged) ? readdirSync(paths.damaged, { recursive: true, withFileTypes: true }).filter(entry => entry.isFile()) : []
      expect(copies.map(({ parentPath, name }) => readFileSync(join(parentPath, name)))).to.deep.equal(damaged)
      expect(await open()).to.deep.equal({ said: '', kept })
    })
  }

  it('is found once running if the start had no time for the table, and is mended at the next start', async () => {
    const path = fileLike(/\.ldb$/)
    flip(path, 5000)
    const { found, unread } = await findDamage(paths.datastore, 0)
    expect(found).to.deep.equal([])
    const { promise: warning, resolve: warn } = Promise.withResolvers()
    const keeper = new ChecksumKeeper(paths, { getProperty: () => '' }, unread, warn)
    expect(await warning).to.equal(`${path} is damaged, and can be made whole from its checksums. Restart the daemon, which mends the datastore.`)
    await keeper.close()
    expect(existsSync(paths.recheck)).to.equal(true)
    expect((await open()).said).to.include(path)
    expect(existsSync(paths.recheck)).to.equal(false)
  })

  it('never gives a wrong value, or loses one, whichever bit is flipped', async () => {
    const random = new SeededRandom(1)
    const sound = join(folder.path, 'sound')
    cpSync(paths.datastore, sound, { recursive: true })
    for (let trial = 0; trial < 60; trial++) {
      rmSync(paths.datastore, { recursive: true })
      cpSync(sound, paths.datastore, { recursive: true })
      const path = fileLike(random.pick([/\.log$/, /\.ldb$/, /\.ldb$/, /^MANIFEST-\d+$/, /^CURRENT/, /\.sums$/]))
      // The end of a table has its filter, index and footer.
      const at = -1 - random.below(Math.min(readFileSync(path).length, random.pick([50, 600, Infinity])))
      flip(path, at, random.below(8))
      expect((await open()).kept, `${path} at ${at}`).to.equal(KEYS)
    }
  })

  it('says so when writes that came too late for a checksum are damaged', async () => {
    rmSync(fileLike(/\.log\.sums$/))
    flip(fileLike(/\.log$/), 20_000)
    expect((await open()).said).to.include('some of the latest writes are lost')
  })

  it('is left alone while a daemon runs on it', async () => {
    const running = await openRepo(paths)
    const table = fileLike(/\.ldb$/)
    flip(table, 5000)
    expect((await failureOf(openRepo(paths))).message).to.include('already running')
    await running.close()
    expect(existsSync(paths.damaged)).to.equal(false)
  })

  it('says that its datastore is gone', async () => {
    rmSync(paths.datastore, { recursive: true })
    expect((await open()).said).to.include(`${paths.datastore} is missing`)
  })

  it('names an identity with a flipped bit, unless it is still the same key', async () => {
    const read = async () => await loadIdentity(paths.identity, async () => false).then(key => Buffer.from(key.raw).toString('hex'), error => error.message)
    const sound = await read()
    for (let at = 0; at < readFileSync(paths.identity).length; at++) {
      flip(paths.identity, at, at % 8)
      expect(await read(), `byte ${at}`).to.satisfy(outcome => outcome === sound || outcome.startsWith(`${paths.identity} is damaged`))
      flip(paths.identity, at, at % 8)
    }
  })

  it('becomes another peer only when told to, if its identity is gone', async () => {
    rmSync(paths.identity)
    expect((await failureOf(openRepo(paths))).message).to.include(`${paths.identity} is missing`).and.include('--new-identity')
    expect(existsSync(paths.identity)).to.equal(false)
    expect((await open({ newIdentity: true })).kept).to.equal(KEYS)
  })

  it('is cleared of its own temporary files, and of no others', async () => {
    for (const name of ['token.123.tmp', 'notes.123.tmp']) writeFileSync(join(paths.root, name), '')
    await open()
    expect(readdirSync(paths.root).filter(name => name.endsWith('.tmp'))).to.deep.equal(['notes.123.tmp'])
  })
})
