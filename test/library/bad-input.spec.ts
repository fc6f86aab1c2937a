import { createTestnet } from '@shingle/dht/testnet'
import { encodeFrame, pointOf } from '@shingle/overlay'
import { newQuery, signRecord } from '@shingle/overlay/internals'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { Key } from 'interface-datastore'
import { Nodes, bytes, cidOf, eventually, failureOf, idOf, providersOf, statusOf, text, versioned } from '../support/nodes.ts'
import { PROTOCOL, RawPeer, frameOf, newAuthor, signedProviders } from '../support/raw-peer.ts'

const PROBE = { probe: { viewSum: 0 } }
const queryFor = (operation, key, fields = {}) => ({ query: newQuery(operation, pointOf(key), { key, ...fields }) })

describe('bad input', () => {
  const extras = new Nodes()
  const faults: string[] = []
  let network, server, other, raw
  let checks = 0

  /** Keeps what the node logs as unexpected. */
  const logger = {
    forComponent () {
      const log = Object.assign(() => {}, { enabled: false, trace () {}, newScope: () => log, error (...line) { if (/^unexpected/.test(line[0])) faults.push(line.join(' ')) } })
      return log
    }
  }

  async function expectOthersServed () {
    const cid = cidOf(`check ${checks++}`)
    await other.contentRouting.provide(cid)
    expect(await providersOf(server, cid)).to.deep.equal([idOf(other)])
  }

  before(async () => {
    network = await createTestnet({ nodes: 0, init: { validators: { ...versioned.validators, open: () => {} }, selectors: versioned.selectors } })
    server = await network.add({ libp2p: { logger } })
    other = await network.add()
  })

  beforeEach(async () => extras.all.push(raw = await RawPeer.start()))

  afterEach(async () => {
    await extras.stop()
    expect(faults.splice(0)).to.deep.equal([])
  })

  after(async () => await network.stop())

  describe('on a stream', () => {
    const fatal = {
      'bytes that are no frame': line => line.send(Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0xff, 0xff)),
      'a frame whose body is cut short': line => line.send(encodeFrame(frameOf({ request: 9, body: queryFor('findProviders', bytes('a key')) })).subarray(0, -3)),
      'a length over the frame limit': line => line.stream.send(Uint8Array.of(0x81, 0x80, 0x40)),
      'a length that never ends': line => line.stream.send(new Uint8Array(32).fill(0xff)),
      'a list past its bound': line => line.send(encodeFrame(frameOf({ request: 9, body: { dialBack: { addresses: Array(300).fill(Uint8Array.of(1)), listening: [] } } })))
    }

    for (const [name, send] of Object.entries(fatal)) {
      it(`ends only the stream that carries ${name}`, async () => {
        const line = await raw.greet(server)
        const [connection] = raw.node.getConnections()
        send(line)
        await line.ended

        expect(await (await raw.greet(server)).ask(PROBE)).to.not.have.property('refusal')
        expect(raw.node.getConnections().map(({ id }) => id)).to.deep.equal([connection.id])
        await expectOthersServed()
      })
    }

    it('refuses an unknown request by name, and skips unknown fields', async () => {
      const line = await raw.greet(server)
      // A body that holds only field 99, and then a frame with a field 99 of its own.
      expect((await line.ask(undefined, Uint8Array.of(0x42, 3, 0x9a, 0x06, 0))).refusal.code).to.equal('unsupported')
      expect(await line.ask(PROBE, Uint8Array.of(0x98, 0x06, 1))).to.not.have.property('refusal')
    })

    it('refuses a request before the greeting', async () => {
      expect((await (await raw.open(server)).ask(PROBE)).refusal.code).to.equal('stranger')
    })

    it('refuses a malformed or oversized query by name', async () => {
      const line = await raw.greet(server)
      expect((await line.ask(queryFor('findProviders', bytes('key'), { point: 1 }))).refusal.code).to.equal('malformed')
      expect((await line.ask(queryFor('findProviders', new Uint8Array(16 * 1024 + 1)))).refusal.code).to.equal('keyBytes')
    })

    it('declines a dial-back to addresses that are no addresses', async () => {
      const line = await raw.greet(server)
      const addresses = [Uint8Array.of(), Uint8Array.of(4, 1), Uint8Array.of(0xff, 0xff, 0x7f), Uint8Array.of(6, 0, 1)]
      expect((await line.ask({ dialBack: { addresses, listening: [] } })).refusal.code).to.equal('declined')
    })

    it('cuts off a peer that asks and never reads', async () => {
      await other.contentRouting.put(bytes('/open/large'), new Uint8Array(65_536))
      const line = await raw.greet(server)
      const stream = server.getConnections(raw.node.peerId)[0].streams.find(({ protocol }) => protocol === PROTOCOL)
      line.stream.pause()

      // These ask for 64 MiB.
      for (let request = 100; request < 1124; request++) line.send(encodeFrame(frameOf({ request, needed: true, body: queryFor('getValue', bytes('/open/large')) })))
      await eventually(() => stream.status === 'aborted')
      expect(stream.writeBufferLength).to.equal(0)
      await expectOthersServed()
    })
  })

  describe('in a record', () => {
    it("neither stores nor returns a provider record in another peer's name", async () => {
      const line = await raw.greet(server)
      const [honest, forged] = await signedProviders(cidOf('forged'), 2)
      await line.write([{ ...forged, author: idOf(other) }])
      await line.write([honest])

      for (const node of [server, other]) expect(await providersOf(node, cidOf('forged'))).to.deep.equal([honest.author])
    })

    it('neither stores nor returns a value that is invalid, altered, or under the name of another peer', async () => {
      const [line, author] = [await raw.greet(server), await newAuthor()]
      const sign = (key, value) => signRecord(author, { kind: 'value' as any, key: bytes(key), stamp: Date.now(), value: bytes(value) })
      await line.write([await sign('/v/number', '1')])
      const { held } = statusOf(server).records

      await line.write([await sign('/v/words', 'one')])
      await line.write([{ ...await sign('/v/number', '2'), value: bytes('3') }])
      await line.write([await sign(`/signed/${idOf(other)}/name`, 'mine')])

      expect(statusOf(server).records.held).to.equal(held)
      expect(text(await other.services.dht.get(bytes('/v/number')))).to.equal('1')
      expect(await failureOf(other.services.dht.get(bytes('/v/words')))).to.include({ name: 'NotFoundError' })
      expect(await failureOf(server.services.dht.resolve(other.peerId, 'name'))).to.include({ name: 'NotFoundError' })
    })
  })

  describe('to a call', () => {
    const calls = {
      'Expected a CID, not a string': dht => dht.provide(cidOf('text').toString()),
      'Expected a CID, not undefined': dht => dht.findProviders().next(),
      'The key must be a Uint8Array, not a string': dht => dht.get('/v/key'),
      'The value must be a Uint8Array, not a number': dht => dht.put(bytes('/v/key'), 1),
      'Expected a PeerId, not a string': dht => dht.findPeer(idOf(other)),
      'The name must be a string': dht => dht.publish('', bytes('value')),
      'takes an iterable': dht => dht.provideMany(cidOf('just one')),
      'Option "verify"': dht => dht.provide(cidOf('verify'), { verify: true }),
      'Option "mode"': dht => dht.setMode('relay')
    }

    for (const [message, call] of Object.entries(calls)) {
      it(`says: ${message}`, async () => {
        const error = await failureOf(call(server.services.dht))
        expect(error).to.include({ name: 'InvalidParametersError' })
        expect(error.message).to.contain(message)
      })
    }

    it('does nothing for a signal that has already aborted', async () => {
      const signal = AbortSignal.abort(new Error('too late'))
      expect(await failureOf(server.contentRouting.provide(cidOf('aborted'), { signal }))).to.equal(signal.reason)
      expect(await providersOf(server, cidOf('aborted'))).to.deep.equal([])
    })

    it('is not misled by a buffer that the caller reuses', async () => {
      const value = bytes('41')
      const putting = server.services.dht.put(bytes('/v/reused'), value)
      value.set(bytes('99'))
      await putting
      ;(await server.services.dht.get(bytes('/v/reused'))).fill(0)

      for (const node of [server, other]) expect(text(await node.services.dht.get(bytes('/v/reused')))).to.equal('41')
    })
  })

  describe('at construction', () => {
    it('names the identify service when it is missing', async () => {
      const error = await failureOf(extras.start({}, { services: { identify: () => ({}) } }))
      expect(error.message).to.contain('@libp2p/identify')
    })

    it('refuses a datastore of a later format, and leaves it as it was', async () => {
      const datastore = new MemoryDatastore()
      await datastore.put(new Key('/shingle/format'), bytes('3'))

      const error = await failureOf(extras.start({}, { datastore }))
      expect(error).to.include({ name: 'StorageError' })
      expect(error.message).to.contain('format 3')
      expect(await Array.fromAsync(datastore.queryKeys({ prefix: '/shingle' }), String)).to.deep.equal(['/shingle/format'])
    })
  })
})
