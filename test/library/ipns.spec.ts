import { ipns, ipnsResolver } from '@helia/ipns'
import { encode } from '@ipld/dag-cbor'
import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { createIPNSRecord, createIPNSRecordWithExpiration, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { ipnsSelector } from 'ipns/selector'
import { ipnsValidator } from 'ipns/validator'
import { writer } from 'protons-runtime'
import { joinHelia } from '../support/helia.ts'
import { Nodes, bytes, cidOf, meshed } from '../support/nodes.ts'

const HOUR_MS = 3_600_000
const nameOf = key => multihashToIPNSRoutingKey(key.publicKey.toMultihash())
const recordBy = async (key, sequence, v1Compatible: any = false) =>
  marshalIPNSRecord(await createIPNSRecord(key, `/ipfs/${cidOf(`version ${sequence}`)}`, sequence, HOUR_MS, { v1Compatible }))
const field = (number, bytes) => Buffer.concat([Uint8Array.of(number << 3 | 2, bytes.length), Buffer.from(bytes)])

describe('IPNS records', () => {
  const running = new Nodes()
  const dhts = {}
  let network, plain

  before(async () => {
    network = await createTestnet({ nodes: 2, init: { validators: { ipns: ipnsValidator }, selectors: { ipns: ipnsSelector } } })
    const helias = [await joinHelia(running, network.nodes[0].getMultiaddrs()), await joinHelia(running, network.nodes[0].getMultiaddrs())]
    for (const helia of helias) ipns(helia)
    await meshed([...network.nodes, ...helias.map(({ libp2p }) => libp2p)])
    plain = await createTestnet({ nodes: 2 })
    const nodesWith = { Shingle: plain.nodes, ipns: network.nodes, '@helia/ipns': helias.map(({ libp2p }) => libp2p) }
    for (const [library, nodes] of Object.entries(nodesWith)) dhts[library] = nodes.map(node => node.services.dht)
  })
  after(async () => await Promise.all([running.stop(), network.stop(), plain.stop()]))

  it('resolve as ipns:// does, in a Helia node that has installed no validator', async () => {
    const [publisher, reader] = [await joinHelia(running, plain.nodes[0].getMultiaddrs()), await joinHelia(running, plain.nodes[0].getMultiaddrs())]
    const { publicKey } = await ipns(publisher).publish('site', cidOf('page'))
    const results = await Array.fromAsync<any>(ipnsResolver(reader).resolve(publicKey.toCID(), { nocache: true }))
    expect(results.at(-1).value).to.equal(`/ipfs/${cidOf('page')}`)
  })

  it("are judged by a user's own validator where there is one", async () => {
    const node = await running.start({ validators: { ipns: () => { throw new Error('not on my list') } } })
    const key = await generateKeyPair('Ed25519')
    expect(await node.services.dht.put(nameOf(key), await recordBy(key, 1)).catch(String)).to.contain('not on my list')
  })

  const inAnHour = () => new Date(Date.now() + HOUR_MS).toISOString()
  const unusual = {
    'a link in a field of its own': { _link: cidOf('x') },
    'a validity with an offset': { Validity: bytes(inAnHour().replace('Z', '-05:00')) },
    'an empty value': { Value: new Uint8Array() },
    'a binary CID for its value': { Value: cidOf('x').bytes },
    'the copies of version 1, less their zeros': {}
  }
  for (const [what, fields] of Object.entries(unusual)) {
    it(`are taken with ${what}, as the specification allows`, async () => {
      const key = await generateKeyPair('Ed25519')
      const signed = { Value: bytes('/ipfs/bafkqaaa'), Validity: bytes(inAnHour()), ValidityType: 0, Sequence: 0, TTL: 0, ...fields }
      const data = encode(signed)
      const copies = what.includes('version 1') ? [field(1, signed.Value), field(2, Buffer.alloc(64)), field(4, signed.Validity)] : []
      const record = Buffer.concat([...copies, field(8, await key.sign(Buffer.concat([bytes('ipns-signature:'), data]))), writer().uint32(74).bytes(data).finish()])
      await plain.nodes[0].services.dht.put(nameOf(key), record)
      expect(Buffer.from(await plain.nodes[1].services.dht.get(nameOf(key)))).to.deep.equal(record)
    })
  }

  for (const library of ['Shingle', 'ipns', '@helia/ipns']) {
    describe(`under the validator of ${library}`, () => {
      const outcome = (name, record) => dhts[library][0].put(name, record).then(() => 'stored', error => `${error.name}: ${error.message}`)

      it('are stored in both versions, for names that hold their key and names that hash it', async () => {
        for (const key of [await generateKeyPair('Ed25519'), await generateKeyPair('RSA', 2048)]) {
          for (const [sequence, v1Compatible] of [[0, true], [1, false], [2n ** 60n, true]]) {
            expect(await outcome(nameOf(key), await recordBy(key, sequence, v1Compatible))).to.equal('stored')
          }
        }
      })

      it('are refused once a stranger has added to them what other readers would reject', async () => {
        const [key, stranger] = [await generateKeyPair('Ed25519'), await generateKeyPair('Ed25519')]
        const record = await recordBy(key, 1)
        const retyped = Buffer.from(record)
        retyped[0] &= ~7
        const spoilt = [
          Buffer.concat([field(1, '/ipfs/other'), record]),
          Buffer.concat([field(1, `/ipfs/${cidOf('version 1')}`), record]),
          Buffer.concat([field(2, 'a signature'), record]),
          Buffer.concat([field(7, publicKeyToProtobuf(stranger.publicKey)), record]),
          retyped
        ]
        for (const bytes of spoilt) expect(await outcome(nameOf(key), bytes)).to.match(/^InvalidRecordError/)
        expect(await outcome(nameOf(key), record)).to.equal('stored')
      })

      it('are refused with a validity that is no time', async () => {
        const key = await generateKeyPair('Ed25519')
        const record = await createIPNSRecordWithExpiration(key, `/ipfs/${cidOf('a')}`, 1, 'never')
        expect(await outcome(nameOf(key), marshalIPNSRecord(record))).to.match(/^InvalidRecordError/)
      })

      it("cannot be signed for an RSA name by another key, and so cannot lock out the name's owner", async () => {
        const [owner, thief] = [await generateKeyPair('RSA', 2048), await generateKeyPair('RSA', 2048)]
        expect(await outcome(nameOf(owner), await recordBy(thief, 1000))).to.match(/^InvalidRecordError/)
        const record = await recordBy(owner, 1)
        expect(await outcome(nameOf(owner), record)).to.equal('stored')
        expect(Buffer.from(await dhts[library][1].get(nameOf(owner)))).to.deep.equal(Buffer.from(record))
      })
    })
  }
})
