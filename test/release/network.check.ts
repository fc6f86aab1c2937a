import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { BIN, Daemons, cidOf, eventually } from '../support/daemons.ts'
import { openKad, startStranger } from '../support/kad.ts'
import { Nodes, idOf } from '../support/nodes.ts'
import { RawPeer, signedProviders } from '../support/raw-peer.ts'
import { Fleet, addFile, expectFile, nameAt, providersAt, succeeds } from './fleet.ts'
import { CURRENT, LAST_RELEASE } from './releases.ts'

/** More than hold any one record, so that queries are passed on between releases. */
const HOSTS = 10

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

  it('form one network, in which each reads and withdraws across releases', async () => {
    const fleet = new Fleet(daemons, { hasStore: false })
    await fleet.grow(HOSTS, i => i % 2 === 0 ? released : CURRENT)
    const writers = [fleet.hosts[0], fleet.hosts[1], await fleet.startClient(released, undefined, fleet.hosts[1]), await fleet.startClient(CURRENT)]
    const everyone = [...new Set([...fleet.hosts, ...writers])]

    for (const [i, writer] of writers.entries()) {
      const written = await writeAll(writer, `writer-${i}`)
      for (const reader of everyone) await expectReadable(reader, written)
      await succeeds(writer.run('unprovide', `${written.cid}`))
      await succeeds(writer.run('unpublish', written.name))
      for (const reader of everyone) expect([await providersAt(reader, written.cid), await nameAt(reader, writer.peerId, written.name)]).to.deep.equal([[], undefined])
    }
  })

  it('say that their stores differ, and lose no file while the hosts are upgraded one at a time', async () => {
    const fleet = new Fleet(daemons)
    await fleet.grow(4, () => released)
    const file = await addFile(fleet.hosts[0], 3_000_000)
    for (const i of fleet.hosts.keys()) {
      await fleet.hosts[i].process.kill('SIGTERM')
      const host = await fleet.start(i, CURRENT, fleet.hosts[(i + 1) % 4])
      if (i === 3) break
      await eventually(async () => /version 1 at \w+, but 2 here. Upgrade every node/.test((await host.status()).storage.problem))
      await eventually(async () => /Upgrade every node/.test((await fleet.hosts[3].run('add', BIN)).stderr))
    }
    await fleet.settled()
    await expectFile(fleet.hosts[3], file)
    await eventually(async () => (await fleet.hosts[3].run('ls')).stdout.includes(file.cid))
  })

  it('miss no read while a fleet is upgraded one node at a time', async () => {
    const fleet = new Fleet(daemons, { hasStore: false })
    await fleet.grow(HOSTS, () => released)
    const written = [await writeAll(fleet.hosts[0], 'before')]
    let reads = 0

    for (const i of fleet.hosts.keys()) {
      const readers = fleet.hosts.filter((_, other) => other !== i)
      const step = { done: false }
      const upgrade = async () => {
        await fleet.hosts[i].process.kill('SIGTERM')
        await fleet.start(i, CURRENT)
        await fleet.settled()
        written.push(await writeAll(fleet.hosts[(i + i % 2) % HOSTS], `step-${i}`))
      }
      const read = async () => {
        for (; !step.done; reads++) await expectReadable(readers[reads % readers.length], written[Math.floor(reads / 2) % written.length])
      }
      await Promise.all([upgrade().finally(() => { step.done = true }), read()])
    }
    for (const reader of fleet.hosts) for (const each of written) await expectReadable(reader, each)
    expect(reads).to.be.above(HOSTS * written.length)
  })

  it('both sign for a write that holds a kind which neither knows', async () => {
    const ours = await daemons.start()
    const theirs = await daemons.start({ shingle: released, join: ours })
    await eventually(async () => (await ours.status()).neighbours === 1)
    const raw = await RawPeer.start()
    try {
      const [unknown, known] = await signedProviders(cidOf('key'), 2)
      const line = await raw.greet({ getMultiaddrs: () => ours.addresses.map(address => multiaddr(address)) })
      const { answer } = await line.write([{ ...unknown, kind: 9 }, known])
      const verdicts = Object.fromEntries(answer.attestations.map(({ signer, verdict }) => [signer, [...verdict]]))
      expect(verdicts).to.deep.equal({ [ours.peerId]: [4, 1], [theirs.peerId]: [4, 1] })
    } finally {
      await raw.stop()
    }
  })

  it('share a network with a kad gateway, whose records both find', async () => {
    const gateway = await daemons.start({ args: ['--kad'] })
    const [theirs, ours] = [[], []] as any[][]
    for (let i = 0; i < 3; i++) {
      theirs.push(await daemons.start({ shingle: released, join: gateway }))
      ours.push(await daemons.start({ join: theirs[i] }))
    }
    for (const daemon of [...theirs, ...ours]) await eventually(async () => (await daemon.status()).neighbours === 6)
    const nodes = new Nodes()
    try {
      const client = await startStranger(nodes, undefined)
      const cid = cidOf('vouched for')
      await (await openKad(client, { getMultiaddrs: () => gateway.addresses.map(address => multiaddr(address)) })).provide(cid.multihash.bytes)
      await eventually(async () => (await gateway.status()).kad.vouchedKeys === 1)
      await succeeds(theirs[0].run('provide', `${cid}`))
      for (const reader of [...ours, ...theirs]) expect(await providersAt(reader, cid)).to.have.members([theirs[0].peerId, idOf(client)])
      for (const reader of theirs) {
        expect(await (await fetch(`${reader.api}/metrics`)).text()).to.not.match(/^shingle_refusals_total\{reason="(malformed|invalid)"\} [1-9]/m)
      }
    } finally {
      await nodes.stop()
    }
  })
})
