import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect } from 'chai'
import fc from 'fast-check'
import { KeySigner } from '../../src/key-signer.ts'
import { HashTree, rootOf } from '../../src/records/hash-tree.ts'
import { statement } from '../../src/records/statement.ts'
import { fromText } from '../../src/util/bytes.ts'

const seeded = { seed: 1 }

describe('signatures', () => {
  it('proves each key of a batch alone, and no other key', () => {
    fc.assert(fc.property(fc.uniqueArray(fc.string({ minLength: 1 }), { minLength: 1, maxLength: 40 }), names => {
      const keys = names.map(fromText)
      const tree = new HashTree(keys)
      for (const [i, key] of keys.entries()) expect(rootOf(key, tree.proofs()[i])).to.deep.equal(tree.root)
      expect(rootOf(fromText('\0other'), tree.proofs()[0])).to.not.deep.equal(tree.root)
    }), seeded)
  })

  it('lays out a statement as the protocol says', () => {
    expect(Buffer.from(statement('peer', '/n', 258, Uint8Array.of(7))).toString('hex'))
      .to.equal('0000000c' + Buffer.from('shingle/peer').toString('hex') + '000000022f6e' + '0000000000000102' + '0000000107')
  })

  for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
    it(`checks ${type} signatures against the id`, async () => {
      const [signer, impostor, reader] = await Promise.all([type, type, 'Ed25519'].map(async kind => new KeySigner(await generateKeyPair(kind))))
      const text = fromText('text')
      expect(await reader.verify(signer.id, signer.publicKey, text, await signer.sign(text))).to.equal(true)
      expect(await reader.verify(signer.id, signer.publicKey, fromText('other'), await signer.sign(text))).to.equal(false)
      expect(await reader.verify(signer.id, impostor.publicKey, text, await impostor.sign(text))).to.equal(false)
      expect(await reader.verify('junk', undefined, text, text)).to.equal(false)
    })
  }
})
