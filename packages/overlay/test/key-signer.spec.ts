import { generateKeyPair, publicKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import { expect } from 'chai'
import { checkWith, signWith } from '../src/fast-keys.ts'
import { KeySigner, fromText, installedSodium } from '../src/index.ts'

describe('the key signer', () => {
  const statement = fromText('a statement')

  for (const type of ['Ed25519', 'secp256k1']) {
    it(`agrees with libp2p on ${type} signatures`, async () => {
      const key = await generateKeyPair(type)
      const [author, reader] = [new KeySigner(key), new KeySigner(await generateKeyPair('Ed25519'))]
      const signature = await key.sign(statement)

      expect(await key.publicKey.verify(statement, await author.sign(statement))).to.equal(true)
      expect(await reader.verify(author.id, undefined, statement, signature)).to.equal(true)
      expect(await reader.verify(author.id, undefined, fromText('another'), signature)).to.equal(false)
      expect(await reader.verify(author.id, undefined, statement, signature.subarray(1))).to.equal(false)
      expect(await reader.verify(reader.id, undefined, statement, signature)).to.equal(false)
      expect(await reader.verify(peerIdFromString(author.id).toCID().toString(), undefined, statement, signature), 'another spelling').to.equal(false)
    })
  }

  it('signs and judges alike with libsodium and without', async () => {
    const key = await generateKeyPair('Ed25519')
    const sodium = installedSodium()
    expect([...signWith(key, sodium)(statement)]).to.deep.equal([...signWith(key, null)(statement)])

    // The neutral point as a key, for which one signature fits every statement.
    const weak = publicKeyFromRaw(Uint8Array.of(1, ...new Uint8Array(31)))
    const signature = Uint8Array.of(1, ...new Uint8Array(63))
    expect(sodium.crypto_sign_verify_detached(signature, statement, weak.raw)).to.equal(false)
    expect(checkWith(weak, sodium)(statement, signature)).to.equal(checkWith(weak, null)(statement, signature))
  })
})
