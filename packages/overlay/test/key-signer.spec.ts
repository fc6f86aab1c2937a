import { createHash } from 'node:crypto'
import { generateKeyPair, publicKeyFromRaw } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js'
import { expect } from 'chai'
import { checkWith, signWith } from '../src/records/keys.ts'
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

  it('signs alike with libsodium and without', async () => {
    const key = await generateKeyPair('Ed25519')
    expect([...signWith(key, installedSodium())(statement)]).to.deep.equal([...signWith(key, null)(statement)])
  })

  describe('on a platform that takes any Ed25519 signature', () => {
    const lenient: any = { crypto_sign_verify_detached: () => true }
    const littleEndian = value => Buffer.from(value.toString(16).padStart(64, '0'), 'hex').reverse()
    const numberIn = bytes => BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`)
    const { ORDER } = ed25519.Point.Fn
    const weakPoints = [...ED25519_TORSION_SUBGROUP.map(hex => Buffer.from(hex, 'hex')), ...[0n, 1n, 18n].map(y => littleEndian(2n ** 255n - 19n + y))]

    it('refuses weak keys, weak nonces and scalars past the order', async () => {
      const key = await generateKeyPair('Ed25519')
      const signature = await key.sign(statement)
      const check = checkWith(key.publicKey, lenient)
      expect(check(statement, signature)).to.equal(true)
      expect(check(statement, Buffer.concat([signature.subarray(0, 32), littleEndian(numberIn(signature.subarray(32)) + ORDER)]))).to.equal(false)
      for (const point of weakPoints) {
        expect(checkWith(publicKeyFromRaw(point), lenient)(statement, signature)).to.equal(false)
        expect(check(statement, Buffer.concat([point, signature.subarray(32)]))).to.equal(false)
      }
    })

    it('and on the real ones, refuses a true signature whose nonce is the neutral point', async () => {
      const key = await generateKeyPair('Ed25519')
      const { scalar } = ed25519.utils.getExtendedPublicKey(key.raw.subarray(0, 32))
      const neutral = littleEndian(1n)
      const challenge = numberIn(createHash('sha512').update(neutral).update(key.publicKey.raw).update(statement).digest())
      const signature = Buffer.concat([neutral, littleEndian(challenge * scalar % ORDER)])
      expect(ed25519.verify(signature, statement, key.publicKey.raw)).to.equal(true)
      for (const sodium of [installedSodium(), null]) expect(checkWith(key.publicKey, sodium)(statement, signature)).to.equal(false)
    })
  })
})
