import { expect } from 'chai'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import { Fleet, addFile, expectFile, nameAt, providersAt, succeeds } from './fleet.ts'
import { CURRENT, LAST_RELEASE } from './releases.ts'

/** Has a daemon write one of each thing that can be written. */
async function writeAll (daemon, name) {
  const cid = cidOf(name)
  await succeeds(daemon.run('provide', `${cid}`))
  await succeeds(daemon.run('publish', name, `value of ${name}`))
  return { author: daemon.peerId, name, cid }
}

async function expectReadable (daemon, { author, name, cid }) {
  expect(await providersAt(daemon, cid), name).to.deep.equal([author])
  expect(await nameAt(daemon, author, name)).to.equal(`value of ${name}`)
}

const { commit, shingle: released } = LAST_RELEASE

describe(`nodes of release ${commit} and ours`, () => {
  const daemons = new Daemons()
  afterEach(async () => await daemons.stop())

  it('refuse each other, and both say why', async () => {
    for (const [first, second] of [[released, CURRENT], [CURRENT, released]]) {
      const host = await daemons.start({ shingle: first })
      const joiner = await daemons.start({ shingle: second, join: host.addresses[0], args: ['--client'] })
      await eventually(async () => /wire 2/.test((await joiner.run('provide', `${cidOf('a')}`)).stderr))
      expect((await host.status()).joined).to.equal(false)
    }
  })

  it('lose no record and no file when a fleet is upgraded one node at a time', async () => {
    const fleet = new Fleet(daemons)
    await fleet.grow(4, () => released)
    const written = await Promise.all(fleet.hosts.map(async (host, i) => await writeAll(host, `writer-${i}`)))
    const file = await addFile(fleet.hosts[0], 3_000_000)
    for (const i of fleet.hosts.keys()) {
      await fleet.hosts[i].process.kill('SIGTERM')
      await fleet.start(i, CURRENT, fleet.hosts[i === 0 ? 1 : 0].addresses[0])
    }
    await fleet.settled()
    for (const reader of fleet.hosts) for (const each of written) await expectReadable(reader, each)
    await expectFile(fleet.hosts[3], file)
    await eventually(async () => (await fleet.hosts[3].run('ls')).stdout.includes(file.cid))
  })
})
