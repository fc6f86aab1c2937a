import { createHash } from 'node:crypto'
import { getEventListeners } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import { Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, providersOf, statusOf, tap, text, versioned } from '../support/nodes.ts'
import { signedProviders, RawPeer } from '../support/raw-peer.ts'

// Four holders among ten nodes, so that most lookups have to leave the node.
const init = { replication: 4, validators: { ...versioned.validators, open: () => {} }, selectors: versioned.selectors }

describe('routing over TCP', () => {
  const extras = new Nodes()
  let network, servers, client

  /** Writes resolve on a majority, and a read may go to any holder. */
  const foundEverywhere = (cid, providers) => eventually(async () => {
    for (const node of [...servers, client]) expect(await providersOf(node, cid)).to.have.members(providers.map(idOf))
  })

  before(async () => {
    network = await createTestnet({ nodes: 10, init })
    servers = network.nodes
    client = await network.add({ init: { clientMode: true } })
  })

  afterEach(async () => {
    await extras.stop()
    for (const node of network.nodes.slice(servers.length + 1)) await node.stop()
  })

  after(async () => await network.stop())

  describe('providers', () => {
    it('keeps a record that is provided straight after the dial, by a node that then stops', async () => {
      const provider = await extras.start(init, UNTHROTTLED)
      const addresses = provider.getMultiaddrs().map(address => address.decapsulateCode(421).toString())
      await provider.dial(servers[0].getMultiaddrs())
      await provider.contentRouting.provide(cidOf('hit and run'))
      await provider.stop()

      for (const node of [...servers, client]) {
        const found = await Array.fromAsync<any>(node.contentRouting.findProviders(cidOf('hit and run')))
        expect(found.map(({ id, multiaddrs, routing }) => [id.toString(), multiaddrs.map(String), routing])).to.deep.equal([[idOf(provider), addresses, 'shingle']])
      }
    })

    it('ends a search for an absent CID by itself, empty', async () => {
      for (const node of [servers[3], client]) expect(await providersOf(node, cidOf('absent'))).to.deep.equal([])
    })

    it('shows a late joiner all five providers, each once', async () => {
      const providers = servers.slice(0, 5)
      for (const node of [...providers, providers[0]]) await node.contentRouting.provide(cidOf('five'))
      const late = await extras.start(init, UNTHROTTLED)
      await late.dial(servers[9].getMultiaddrs())

      expect(await providersOf(late, cidOf('five'))).to.have.members(providers.map(idOf))
    })

    it('treats every version and codec of one digest as one key', async () => {
      const [first, second] = [cidOf('v0 first').multihash, cidOf('v1 first').multihash]
      await servers[0].contentRouting.provide(CID.createV0(first))
      await servers[1].contentRouting.provide(CID.createV1(0x71, second))

      await foundEverywhere(CID.createV1(0x55, first), [servers[0]])
      await foundEverywhere(CID.createV0(second), [servers[1]])
    })

    it('takes any hash function, and tells equal digests of two functions apart', async () => {
      const digest = name => createHash(name).update('content').digest()
      const cids = [create(0x13, digest('sha512')), create(0x11, digest('sha1')), create(0x16, digest('sha3-256')), create(0x1e, digest('sha3-256')), create(0, bytes('inline')), create(0, bytes(''))]
        .map(multihash => CID.createV1(0x55, multihash))
      for (const [i, cid] of cids.entries()) await servers[i].contentRouting.provide(cid)
      for (const [i, cid] of cids.entries()) expect(await providersOf(client, cid)).to.deep.equal([idOf(servers[i])])
    })

    it('withdraws a provider from everywhere, and lets it provide again', async () => {
      const cid = cidOf('withdrawn')
      for (const node of servers.slice(0, 2)) await node.contentRouting.provide(cid)
      await servers[0].contentRouting.cancelReprovide(cid)
      await foundEverywhere(cid, [servers[1]])

      await servers[0].contentRouting.provide(cid)
      await foundEverywhere(cid, servers.slice(0, 2))
    })

    it('lets a peer provide again after a restart with its key and an empty datastore', async () => {
      const [cid, privateKey] = [cidOf('reborn'), await generateKeyPair('Ed25519')]
      const first = await network.add({ libp2p: { privateKey } })
      await first.contentRouting.provide(cid)
      await first.contentRouting.cancelReprovide(cid)
      await foundEverywhere(cid, [])
      await network.crash(first)

      const second = await network.add({ libp2p: { privateKey } })
      await second.contentRouting.provide(cid)
      await foundEverywhere(cid, [second])
    })

    it('applies a provide and a withdrawal in the order of the calls, awaited or not', async () => {
      const { contentRouting } = servers[2]
      await Promise.all([contentRouting.provide(cidOf('off')), contentRouting.cancelReprovide(cidOf('off'))])
      await Promise.all([contentRouting.cancelReprovide(cidOf('on')), contentRouting.provide(cidOf('on'))])

      await foundEverywhere(cidOf('off'), [])
      await foundEverywhere(cidOf('on'), [servers[2]])
    })

    it('answers from its own store alone with useNetwork: false', async () => {
      await servers[0].contentRouting.provide(cidOf('remote'))
      await client.contentRouting.provide(cidOf('own'))
      const traffic = tap(client)

      expect(await providersOf(client, cidOf('remote'), { useNetwork: false })).to.deep.equal([])
      expect(await providersOf(client, cidOf('own'), { useNetwork: false })).to.deep.equal([idOf(client)])
      expect(traffic.queries('findProviders')).to.deep.equal([])
    })

    it('goes by one path for a caller of libp2p who takes only the one provider that there is', async () => {
      await servers[0].services.dht.provide(cidOf('only one'), { verify: 'always' })
      const events: string[] = []
      const search = client.contentRouting.findProviders(cidOf('only one'), { onProgress: ({ type }) => events.push(type) })
      expect((await search.next()).value.id.toString()).to.equal(idOf(servers[0]))
      await client.services.dht.provide(cidOf('a round trip later'))
      expect(events).to.deep.equal(['shingle:answer'])
      expect(await Array.fromAsync(search)).to.deep.equal([])
      expect(events).to.include('shingle:wide')
    })

    for (const verify of ['always', 'never']) {
      it(`writes and reads with verify: '${verify}'`, async () => {
        await servers[4].services.dht.provide(cidOf(verify), { verify })
        await servers[4].services.dht.put(bytes(`/open/${verify}`), bytes(verify), { verify })
        await eventually(async () => {
          expect(await providersOf(client, cidOf(verify), { verify })).to.deep.equal([idOf(servers[4])])
          expect(text(await client.services.dht.get(bytes(`/open/${verify}`), { verify }))).to.equal(verify)
        })
      })
    }
  })

  describe('a CID with three live providers and 200 that are gone', () => {
    const cid = cidOf('popular')
    const pagesAsked = traffic => traffic.queries('findProviders').filter(({ liveFirst }) => !liveFirst).length
    let providers

    before(async () => {
      const raw = await RawPeer.start()
      extras.all.push(raw)
      const records = await signedProviders(cid, 200)
      providers = [...servers.slice(0, 3).map(idOf), ...records.map(({ author }) => author)]
      for (const server of servers.slice(0, 3)) await server.services.dht.provide(cid)
      const line = await raw.greet(servers[0], { replication: init.replication })
      for (let i = 0; i < records.length; i += 50) await line.write(records.slice(i, i + 50))
    })

    it('yields each of them once', async () => {
      await eventually(async () => expect(await providersOf(client, cid)).to.have.members(providers))
    })

    it('asks for the live ones at once, the rest on demand, and nothing after a break', async () => {
      const traffic = tap(client)
      let taken = 0
      for await (const provider of client.contentRouting.findProviders(cid)) {
        expect(providers.slice(0, 3)).to.include(provider.id.toString())
        if (++taken === 3) break
      }
      await client.services.dht.provide(cidOf('a round trip later'))
      expect(pagesAsked(traffic)).to.equal(0)

      await providersOf(client, cid)
      expect(pagesAsked(traffic)).to.be.above(0)
    })

    it('rejects with the reason of an abort, and asks nothing more', async () => {
      const traffic = tap(client)
      const controller = new AbortController()
      const search = client.services.dht.findProviders(cid, { signal: controller.signal })
      await search.next()
      controller.abort(new Error('enough'))

      expect(await failureOf(Array.fromAsync(search))).to.equal(controller.signal.reason)
      await client.services.dht.provide(cidOf('a round trip later'))
      expect(pagesAsked(traffic)).to.equal(0)
    })
  })

  describe('peers', () => {
    it('finds the addresses of every node from every other, though all joined through one hub', async () => {
      const everyone = [...servers, client]
      for (const asker of everyone) {
        for (const sought of everyone.filter(node => node !== asker)) {
          const { multiaddrs } = await asker.peerRouting.findPeer(sought.peerId, { useCache: false })
          expect(multiaddrs.map(address => `${address}/p2p/${idOf(sought)}`)).to.deep.equal(sought.getMultiaddrs().map(String))
        }
      }
    })

    it('lets libp2p dial a peer by its id alone', async () => {
      const stranger = await network.add({ init: { clientMode: true } })
      await eventually(() => stranger.services.dht.findPeer(client.peerId))
      expect(await stranger.peerStore.has(client.peerId)).to.equal(false)
      expect((await stranger.dial(client.peerId)).remotePeer.toString()).to.equal(idOf(client))
    })

    it('ends a search for an absent peer with NotFoundError', async () => {
      const absent = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
      for (const node of [servers[5], client]) expect(await failureOf(node.services.dht.findPeer(absent))).to.include({ name: 'NotFoundError' })
    })

    it("gives the key's cover as its closest peers, less the caller", async () => {
      await network.settled()
      const closest = node => Array.fromAsync<any, string>(node.peerRouting.getClosestPeers(bytes('a key')), ({ id }) => id.toString())
      const cover = await closest(client)
      expect(cover.length).to.be.at.least(init.replication)
      expect(servers.map(idOf)).to.include.members(cover)

      const member = servers.find(node => idOf(node) === cover[0])
      expect(await closest(member)).to.include.members(cover.slice(1, init.replication)).and.not.include(cover[0])
    })

    for (const type of ['RSA', 'secp256k1'] as const) {
      it(`serves, provides and publishes with a key of type ${type}`, async () => {
        const privateKey = await generateKeyPair(type)
        const node = await network.add({ libp2p: { privateKey } })
        const pk = Uint8Array.of(...bytes('/pk/'), ...node.peerId.toMultihash().bytes)
        await node.contentRouting.provide(cidOf(type))
        await node.services.dht.publish('type', bytes(type))
        await node.contentRouting.put(pk, publicKeyToProtobuf(privateKey.publicKey))

        await foundEverywhere(cidOf(type), [node])
        expect(text(await client.services.dht.resolve(node.peerId, 'type'))).to.equal(type)
        expect(await client.contentRouting.get(pk)).to.deep.equal(new Uint8Array(publicKeyToProtobuf(privateKey.publicKey)))
        await eventually(async () => expect((await client.peerRouting.findPeer(node.peerId, { useCache: false })).id.equals(node.peerId)).to.equal(true))
      })
    }
  })

  describe('a client', () => {
    it('provides and is found, but holds nothing and is in no cover', async () => {
      await client.contentRouting.provide(cidOf('from a client'))
      await foundEverywhere(cidOf('from a client'), [client])

      expect(statusOf(client)).to.include({ mode: 'client', segment: 0, joined: true })
      expect(statusOf(client).records.held).to.equal(0)
      for (const [i, server] of servers.entries()) {
        expect(await Array.fromAsync<any, string>(server.services.dht.getClosestPeers(bytes(`key ${i}`)), ({ id }) => id.toString())).to.not.include(idOf(client))
      }
    })

    it('is what a node becomes when it does not listen, or announces a port where nothing answers', async () => {
      for (const addresses of [{ listen: [] }, { listen: [], announce: ['/ip4/127.0.0.1/tcp/1'] }]) {
        const node = await extras.start(init, { addresses })
        await node.dial(servers[1].getMultiaddrs())
        await node.contentRouting.provide(cidOf(idOf(node)))

        expect(await providersOf(client, cidOf(idOf(node)))).to.deep.equal([idOf(node)])
        expect(statusOf(node)).to.include({ mode: 'client', joined: true })
      }
    })
  })

  describe('values', () => {
    it('never replaces a newer value with an older one', async () => {
      const key = bytes('/v/counter')
      await servers[0].contentRouting.put(key, bytes('5'))
      for (const node of [servers[0], servers[1], client]) expect(await failureOf(node.contentRouting.put(key, bytes('4')))).to.include({ name: 'SupersededError' })
      for (const node of [...servers, client]) expect(text(await node.contentRouting.get(key))).to.equal('5')

      await client.contentRouting.put(key, bytes('6'))
      expect(text(await servers[0].contentRouting.get(key))).to.equal('6')
    })

    it('lets the last writer win where there is no selector', async () => {
      for (const [i, node] of servers.slice(0, 3).entries()) await node.contentRouting.put(bytes('/open/wall'), bytes(`writer ${i}`))
      expect(text(await client.contentRouting.get(bytes('/open/wall')))).to.equal('writer 2')
    })

    it('carries an empty value and the largest, and refuses one byte more', async () => {
      for (const length of [0, 65_536]) {
        const value = new Uint8Array(length).fill(7)
        await client.contentRouting.put(bytes(`/open/${length}`), value)
        expect(Buffer.compare(await servers[7].contentRouting.get(bytes(`/open/${length}`)), value)).to.equal(0)
      }
      expect(await failureOf(client.contentRouting.put(bytes('/open/more'), new Uint8Array(65_537)))).to.include({ name: 'LimitExceededError', limit: 'valueBytes' })
    })

    it('names a namespace that has no validator, here or on the holders', async () => {
      const put = () => failureOf(client.contentRouting.put(bytes('/mystery/key'), bytes('value')))
      const here = await put()
      client.services.dht.validators.mystery = () => {}
      const there = await put()
      delete client.services.dht.validators.mystery

      for (const error of [here, there]) {
        expect(error).to.include({ name: 'UnknownNamespaceError' })
        expect(error.message).to.contain('"mystery"')
      }
    })

    it("rejects an invalid value with its validator's reason, and stores nothing", async () => {
      const error = await failureOf(servers[0].contentRouting.put(bytes('/v/words'), bytes('five')))
      expect(error).to.include({ name: 'InvalidRecordError' })
      expect(error.message).to.contain('not a number')
      expect(await failureOf(servers[0].services.dht.get(bytes('/v/words')))).to.include({ name: 'NotFoundError' })
    })

    it('publishes, replaces and unpublishes a name that no other peer can write', async () => {
      const { dht } = servers[0].services
      const resolve = () => client.services.dht.resolve(servers[0].peerId, 'a/name')
      await dht.publish('a/name', bytes('one'))
      await dht.publish('a/name', bytes('two'))
      expect(await failureOf(servers[1].contentRouting.put(bytes(`/signed/${idOf(servers[0])}/a/name`), bytes('mine')))).to.include({ name: 'InvalidRecordError' })
      expect(text(await resolve())).to.equal('two')

      await dht.unpublish('a/name')
      expect(await failureOf(resolve())).to.include({ name: 'NotFoundError' })
    })
  })

  describe('provideMany', () => {
    it('provides all that an async source gives, reports progress, and says which keys failed', async () => {
      const cids = Array.from({ length: 600 }, (_, i) => cidOf(`bulk ${i}`))
      const tooLong = CID.createV1(0x55, create(0, new Uint8Array(600)))
      const events: any[] = []
      const result = await client.services.dht.provideMany((async function * () {
        yield * cids
        yield tooLong
      })(), { onProgress: event => events.push(event) })

      expect(result.provided).to.equal(600)
      expect(result.failed.map(({ cid, error }) => [cid, error.limit])).to.deep.equal([[tooLong, 'keyBytes']])
      expect([events.at(-1).type, events.at(-1).detail]).to.deep.equal(['shingle:provide-many', { provided: 600, failed: 1 }])
      for (let i = 0; i < 600; i += 37) await eventually(async () => expect(await providersOf(servers[i % 10], cids[i])).to.deep.equal([idOf(client)]))
    })

    it('stops reading an endless source whose keys all fail', async () => {
      const tooLong = CID.createV1(0x55, create(0, new Uint8Array(600)))
      let read = 0
      const error = await failureOf(client.services.dht.provideMany((function * () {
        for (; ; read++) yield tooLong
      })()))
      expect(error.limit).to.equal('keyBytes')
      expect(read).to.be.within(100_000, 110_000)
    })

    it('batches plain calls that are made at once', async () => {
      const traffic = tap(client)
      await Promise.all(Array.from({ length: 200 }, (_, i) => client.contentRouting.provide(cidOf(`together ${i}`))))
      expect(new Set(traffic.queries('write').map(({ write }) => write.batch)).size).to.be.within(1, 40)
    })

    it('adds one listener to a signal that many calls share, ends them all on abort, and leaves none', async () => {
      const controller = new AbortController()
      const { signal } = controller
      await client.contentRouting.provide(cidOf('first to use the signal'), { signal })
      const calls = Array.from({ length: 50 }, (_, i) => failureOf(client.contentRouting.provide(cidOf(`signalled ${i}`), { signal })))
      expect(getEventListeners(signal, 'abort')).to.have.length(1)

      controller.abort()
      expect([...new Set(await Promise.all(calls))]).to.deep.equal([signal.reason])
      expect(getEventListeners(signal, 'abort')).to.have.length(0)
    })

    it('sends the keys of a slow source without waiting for more, and on abort closes the source', async () => {
      const controller = new AbortController()
      const more = Promise.withResolvers<void>()
      let closed = false
      const providing = failureOf(servers[0].services.dht.provideMany((async function * () {
        try {
          yield cidOf('slow')
          await more.promise
          for (let i = 0; ; i++) yield cidOf(`endless ${i}`)
        } finally {
          closed = true
        }
      })(), { signal: controller.signal }))
      await foundEverywhere(cidOf('slow'), [servers[0]])

      controller.abort()
      expect(await providing).to.include({ name: 'AbortError' })
      more.resolve()
      await eventually(() => closed)
    })

    it('provides what it read before the source failed, and rejects with that failure', async () => {
      const error = await failureOf(servers[1].services.dht.provideMany((function * () {
        yield cidOf('before the failure')
        throw new Error('the disk broke')
      })()))
      expect(error.message).to.equal('the disk broke')
      await foundEverywhere(cidOf('before the failure'), [servers[1]])
    })
  })

  describe('watches', () => {
    it('yields the present providers, then each change, and ends on abort', async () => {
      const [cid, controller] = [cidOf('watched'), new AbortController()]
      await servers[0].contentRouting.provide(cid)
      const changes = client.services.dht.watchProviders(cid, { signal: controller.signal })
      const next = async () => changes.next().then(({ value }) => [value.type, value.id.toString()])
      expect(await next()).to.deep.equal(['added', idOf(servers[0])])

      const [added] = await Promise.all([next(), servers[1].contentRouting.provide(cid)])
      expect(added).to.deep.equal(['added', idOf(servers[1])])
      const [removed] = await Promise.all([next(), servers[0].contentRouting.cancelReprovide(cid)])
      expect(removed).to.deep.equal(['removed', idOf(servers[0])])

      const last = changes.next()
      await nextTurn()
      controller.abort()
      expect((await last).done).to.equal(true)
    })

    it('follows a value through being set, changed and removed', async () => {
      const { dht } = servers[3].services
      const changes = servers[6].services.dht.watchValue(bytes(`/signed/${idOf(servers[3])}/mood`))
      const after = async write => (await Promise.all([changes.next(), write]))[0].value

      expect(await after(dht.publish('mood', bytes('calm')))).to.deep.equal({ type: 'set', value: bytes('calm') })
      expect(await after(dht.publish('mood', bytes('keen')))).to.deep.equal({ type: 'set', value: bytes('keen') })
      expect(await after(dht.unpublish('mood'))).to.deep.equal({ type: 'removed' })
      await changes.return()
    })

    it('tells the holder to stop waiting when the watch is aborted', async () => {
      const [traffic, controller] = [tap(client), new AbortController()]
      const watching = Array.fromAsync(client.services.dht.watchProviders(cidOf('never provided'), { signal: controller.signal }))
      const waiting = () => traffic.sent.find(({ frame }) => frame.body?.query?.waitMs > 0)
      await eventually(() => waiting() !== undefined)
      controller.abort()

      expect(await watching).to.deep.equal([])
      await eventually(() => traffic.sent.some(({ frame }) => frame.body?.cancel === waiting()?.frame.request))
    })
  })

  describe('progress events', () => {
    it('report the receipts of a write, the path of an answer, and a widened search', async () => {
      const events: any[] = []
      const onProgress = event => events.push(event)
      const detailOf = type => events.splice(0).find(event => event.type === type).detail

      await client.contentRouting.provide(cidOf('traced'), { onProgress })
      expect(detailOf('shingle:stored').receipts).to.be.at.least(2)

      await Array.fromAsync(client.contentRouting.findProviders(cidOf('traced'), { onProgress }))
      const { hops, path, point } = detailOf('shingle:answer')
      expect(hops).to.be.at.least(1).and.equal(path.length)
      expect(point).to.be.within(0, 1)
      for (const { peer, position } of path) expect(position).to.equal(statusOf(servers.find(node => node.peerId.equals(peer))).position)

      await providersOf(client, cidOf('untraceable'), { onProgress })
      expect(detailOf('shingle:wide').point).to.be.within(0, 1)
    })

    it('do not fail the call when the listener throws', async () => {
      await client.contentRouting.provide(cidOf('careless'), { onProgress: () => { throw new Error('careless') } })
      await foundEverywhere(cidOf('careless'), [client])
    })
  })
})
