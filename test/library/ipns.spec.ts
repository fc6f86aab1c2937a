import { ipns } from '@helia/ipns'
import { generateKeyPair, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { createIPNSRecord, createIPNSRecordWithExpiration, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { ipnsSelector } from 'ipns/selector'
import { ipnsValidator } from 'ipns/validator'
import { joinHelia } from '../support/helia.ts'
import { Nodes, cidOf, meshed } from '../support/nodes.ts'

const HOUR_MS = 3_600_000
const nameOf = key => multihashToIPNSRoutingKey(key.publicKey.toMultihash())
const recordBy = async (key, sequence, v1Compatible: any = false) =>
  marshalIPNSRecord(await createIPNSRecord(key, `/ipfs/${cidOf(`version ${sequence}`)}`, sequence, HOUR_MS, { v1Compatible }))
const field = (number, bytes) => Buffer.concat([Uint8Array.of(number << 3 | 2, bytes.length), Buffer.from(bytes)])

describe('IPNS records', () => {
  const running = new Nodes()
  const dhts = {}
  let network

  before(async () => {
    network = await createTestnet({ nodes: 2, init: { validators: { ipns: ipnsValidator }, selectors: { ipns: ipnsSelector } } })
    const helias = [await joinHelia(running, network.nodes[0].getMultiaddrs()), await joinHelia(running, network.nodes[0].getMultiaddrs())]
    for (const helia of helias) ipns(helia)
    await meshed([...network.nodes, ...helias.map(({ libp2p }) => libp2p)])
    Object.assign(dhts, { ipns: network.nodes.map(node => node.services.dht), '@helia/ipns': helias.map(({ libp2p }) => libp2p.services.dht) })
  })
  after(async () => await Promise.all([running.stop(), network.stop()]))

  for (const library of ['ipns', '@helia/ipns']) {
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
