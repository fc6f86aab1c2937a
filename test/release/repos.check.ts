import { expect } from 'chai'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import { Fleet, addFile, expectFile, nameAt, providersAt, succeeds } from './fleet.ts'
import { CURRENT, RELEASES } from './releases.ts'

for (const { commit, shingle: released } of RELEASES) {
  describe(`repos that release ${commit} wrote`, () => {
    const daemons = new Daemons()
    const fleet = new Fleet(daemons)
    const cids = Array.from({ length: 300 }, (_, i) => `${cidOf(`key ${i}`)}`)
    const [withdrawn, withdrawnOffline, ...provided] = cids
    const crowded = `${cidOf('crowded')}`
    const hasFileList = commit !== '0e88680'
    let owner, adder, files, heldBefore, ownRecords

    // What is stored. A node that starts alone also has its new addresses waiting to be announced.
    async function recordsOf (daemon) {
      const { held, bytes, own } = (await daemon.status()).records
      return { held, bytes, own }
    }

    before(async () => {
      await fleet.grow(4, () => released)
      owner = await fleet.startClient(released)
      await succeeds(owner.run('provide', ...cids))
      // Those releases kept all of a key's providers in one row.
      for (const host of fleet.hosts.slice(0, 3)) await succeeds(host.run('provide', crowded))
      for (const name of ['kept', 'removed']) await succeeds(owner.run('publish', name, `${name} value`))
      adder = await fleet.startClient(released)
      files = [await addFile(adder, 0), await addFile(adder, 100), await addFile(fleet.hosts[1], 5_000_000)]
      await adder.process.kill('SIGTERM')
      await fleet.settled()

      // The last host misses the withdrawals, so only the others' repos can keep it from bringing those records back.
      await fleet.hosts[3].process.kill()
      await succeeds(owner.run('unprovide', withdrawn))
      await succeeds(owner.run('unpublish', 'removed'))
      await owner.process.kill('SIGTERM')
      heldBefore = await Promise.all(fleet.hosts.slice(0, 3).map(recordsOf))
      await Promise.all(fleet.hosts.slice(0, 3).map(({ process }, i) => process.kill(i === 0 ? 'SIGTERM' : 'SIGKILL')))

      owner = await fleet.startClient(released, owner.repo, null)
      await succeeds(owner.run('unprovide', withdrawnOffline))
      ownRecords = await recordsOf(owner)
      await owner.process.kill()
    })

    after(async () => await daemons.stop())

    it('keep their identities and every record, after a clean stop or a kill', async () => {
      for (const [i, records] of heldBefore.entries()) {
        const { peerId } = fleet.hosts[i]
        const host = await fleet.start(i, CURRENT)
        expect(host.peerId).to.equal(peerId)
        expect(records.held).to.be.above(cids.length)
        expect(await recordsOf(host)).to.include(records)
        await host.process.kill()
      }
    })

    it('serve the held records and names with their owner away, and keep withdrawn ones withdrawn', async () => {
      for (const i of fleet.hosts.keys()) await fleet.start(i, CURRENT, i === 0 ? undefined : fleet.hosts[0])
      await fleet.settled()
      for (const host of [fleet.hosts[0], fleet.hosts[3]]) {
        for (const cid of provided) expect(await providersAt(host, cid)).to.deep.equal([owner.peerId])
        expect(await nameAt(host, owner.peerId, 'kept')).to.equal('kept value')
        await eventually(async () => (await providersAt(host, withdrawn)).length === 0 && await nameAt(host, owner.peerId, 'removed') === undefined)
      }
    })

    it("keep all of a key's providers when it gets another, and through a restart after that", async () => {
      await succeeds(fleet.hosts[3].run('provide', crowded))
      await Promise.all(fleet.hosts.map(({ process }) => process.kill()))
      for (const i of fleet.hosts.keys()) await fleet.start(i, CURRENT, i === 0 ? undefined : fleet.hosts[0])
      await fleet.settled()
      for (const host of fleet.hosts) expect(await providersAt(host, crowded)).to.have.members(fleet.hosts.map(({ peerId }) => peerId))
    })

    it('give back every file, with any one host down', async () => {
      for (const [i, host] of fleet.hosts.entries()) {
        await host.process.kill('SIGTERM')
        for (const file of files) await expectFile(fleet.hosts[(i + 1) % 4], file)
        await fleet.start(i, CURRENT, fleet.hosts[(i + 1) % 4])
        await fleet.settled()
      }
    })

    it(hasFileList ? 'list their files on every host, and remove them' : 'keep their files safe from rm, until their owner lists and removes them', async () => {
      const [host, { cid, content }] = [fleet.hosts[1], files[2]]
      const [flags, remover] = hasFileList ? [[], fleet.hosts[2]] : [['--unlisted'], host]
      const json = async (by, ...args) => (await succeeds(by.run(...args, '--json'))).json
      const again = (await succeeds(host.start(['add', '-'], { input: content.subarray(0, 2 ** 21) }).finished)).stdout.trim()
      expect((await json(host, 'rm', again)).removed[0]).to.include({ released: 1, [hasFileList ? 'shared' : 'unlisted']: 2 })
      await expectFile(host, files[2])

      const { files: listed } = await json(remover, 'ls', ...flags)
      expect(listed.map(({ cid, size, isFolder }) => ({ cid, size, isFolder }))).to.deep.equal([{ cid, size: content.length, isFolder: false }])
      expect((await json(remover, 'rm', ...flags, cid)).removed[0]).to.include({ released: 6 })
      expect((await host.run('cat', cid)).code).to.equal(1)
      await expectFile(host, files[1])
    })

    it("keep a client's files, and move any list that it has into the store when it starts", async () => {
      const client = await fleet.startClient(CURRENT, adder.repo)
      const listed = async () => (await (hasFileList ? fleet.hosts[0].run('ls', '--json') : client.run('ls', '--unlisted', '--json'))).json.files.map(({ cid }) => cid)
      await eventually(async () => expect(await listed()).to.have.members(files.slice(0, 2).map(({ cid }) => cid)))
      await client.process.kill()
    })

    it('send a withdrawal that was still owed, and announce their own keys and names to a network that has none', async () => {
      owner = await fleet.startClient(CURRENT, owner.repo, null)
      expect(await recordsOf(owner)).to.include({ own: ownRecords.own })
      await eventually(async () => (await providersAt(fleet.hosts[0], withdrawnOffline)).length === 0)
      await Promise.all([owner, ...fleet.hosts].map(({ process }) => process.kill()))

      const empty = await fleet.start(4, CURRENT)
      owner = await fleet.startClient(CURRENT, owner.repo, empty)
      for (const cid of provided) await eventually(async () => (await providersAt(empty, cid)).includes(owner.peerId))
      await eventually(async () => await nameAt(empty, owner.peerId, 'kept') === 'kept value')
      for (const cid of [withdrawn, withdrawnOffline]) expect(await providersAt(empty, cid)).to.deep.equal([])
    })
  })
}
