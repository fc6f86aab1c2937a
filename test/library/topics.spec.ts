import { libp2pDefaults } from '@shingle/defaults'
import { createTestnet } from '@shingle/dht/testnet'
import { gossipsub } from '@libp2p/gossipsub'
import { expect } from 'chai'
import { LOOPBACK, Nodes, bytes, cidOf, eventually, failureOf, idOf, providersOf, text } from '../support/nodes.ts'

describe('topics, short lives and events, on real sockets', () => {
  const nodes = new Nodes()
  let network

  beforeEach(async () => { network = await createTestnet({ nodes: 3 }) })
  afterEach(async () => {
    await nodes.stop()
    await network.stop()
  })

  async function start (options = {}) {
    const node = await nodes.start({ clientMode: true }, options)
    await node.dial(network.nodes[0].getMultiaddrs())
    return node
  }

  it('carry gossipsub to every member with no other discovery', async () => {
    const members = await Promise.all([0, 1, 2, 3, 4].map(async () => await start({ services: { pubsub: gossipsub({ allowPublishToZeroTopicPeers: true }) } })))
    const heard = new Set()
    for (const node of members) {
      node.services.pubsub.addEventListener('message', ({ detail }) => heard.add(`${idOf(node)} ${text(detail.data)}`))
      node.services.pubsub.subscribe('room')
    }
    const topics = await Promise.all(members.map(async ({ services }) => await services.dht.joinTopic('room', { maxPeers: 1 })))
    await eventually(async () => {
      await members[0].services.pubsub.publish('room', bytes('hello'))
      return heard.size === 4
    })
    await eventually(() => topics.every(topic => topic.peers().length === 4))
  })

  it('tell of each member that comes, leaves, aborts or stops', async () => {
    const [watcher, ...others] = await Promise.all([0, 1, 2, 3].map(async () => await start()))
    const topic = await watcher.services.dht.joinTopic('room')
    const changes: string[] = []
    const reading = Array.fromAsync(topic, ({ type, id }: any) => changes.push(`${type} ${id}`))
    const aborting = new AbortController()
    const [leaving] = await Promise.all(others.map(async ({ services }, i) => await services.dht.joinTopic(bytes('room'), { signal: i === 1 ? aborting.signal : undefined })))
    await eventually(() => changes.length === 3)

    await Promise.all([leaving.leave(), aborting.abort(), others[2].stop()])
    await eventually(() => changes.length === 6)
    expect(changes).to.have.members(others.flatMap(node => [`joined ${idOf(node)}`, `left ${idOf(node)}`]))
    await others[0].services.dht.joinTopic('room')
    await eventually(() => changes.at(6) === `joined ${idOf(others[0])}`)
    await watcher.stop()
    await reading
  })

  it('dial a member again whose connection is lost', async () => {
    const [a, b] = [await start(), await start()]
    for (const { services } of [a, b]) await services.dht.joinTopic('room')
    const linked = () => a.getConnections(b.peerId).filter(({ streams }) => streams.some(({ protocol }) => protocol.endsWith('/topic')))
    await eventually(() => linked().length > 0)
    const lost = a.getConnections(b.peerId)
    for (const connection of lost) connection.abort(new Error('cut'))
    await eventually(() => linked().some(connection => !lost.includes(connection)))
  })

  it('end a record with a short life, given through contentRouting, once its node has stopped', async () => {
    const node = await start()
    await node.contentRouting.provide(cidOf('brief'), { ttlMs: 3000, forAnotherRouter: true })
    expect(await providersOf(network.nodes[1], cidOf('brief'))).to.deep.equal([idOf(node)])
    await node.stop()
    await eventually(async () => (await providersOf(network.nodes[1], cidOf('brief'))).length === 0)
  })

  it('name what is wrong with a call', async () => {
    const node = await start()
    const { dht } = node.services
    await dht.joinTopic('room')
    for (const [call, cause] of [
      [() => dht.provide(cidOf('a'), { ttl: 60_000 }), 'Unknown option "ttl"'],
      [() => node.contentRouting.provide(cidOf('a'), { ttl: 60_000 }), 'Unknown option "ttl"'],
      [() => dht.provide(cidOf('a'), { ttlMs: 60 }), 'ttlMs'],
      [() => dht.joinTopic(''), 'not empty'],
      [() => dht.joinTopic(5), 'must be a string'],
      [() => dht.joinTopic('other', { maxPeers: 0 }), 'maxPeers'],
      [() => dht.joinTopic('room'), 'already'],
      [async () => libp2pDefaults({ bootstrap: [LOOPBACK] }), 'must end in /p2p/'],
      [async () => libp2pDefaults({ boostrap: [] } as any), 'Unknown option "boostrap"']
    ] as any[]) expect((await failureOf(call())).message).to.include(cause)
  })

  it('say when a node joins, changes its mode, is cut off and joins again', async () => {
    const hub = await nodes.start({ clientMode: false })
    const node = await nodes.start({ clientMode: true })
    const events: string[] = []
    for (const type of ['joined', 'cut-off', 'mode']) node.services.dht.addEventListener(type, ({ detail }) => events.push(`${type} ${Object.values(detail ?? {})}`.trim()))
    await node.dial(hub.getMultiaddrs())
    await eventually(() => events.length === 1)
    await hub.stop()
    await eventually(() => events.length === 2)
    await node.dial(network.nodes[0].getMultiaddrs())
    await eventually(() => events.length === 3)
    await node.services.dht.setMode('server')
    await eventually(() => events.length === 4)
    expect(events.join('; ')).to.match(/^joined; cut-off .*server that it knew.*; joined; mode server$/)
  })
})
