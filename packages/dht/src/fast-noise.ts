import { createHash, randomBytes } from 'node:crypto'
import { noise, pureJsCrypto } from '@chainsafe/libp2p-noise'
import { installedSodium } from '@shingle/overlay'
import type { ICryptoInterface } from '@chainsafe/libp2p-noise'
import type { Sodium } from '@shingle/overlay'

const KEY_BYTES = 32
const TAG_BYTES = 16

/** libsodium can work in place, so the pieces of a message are gathered where its result is to go. */
function gathered (pieces: Uint8Array | Iterable<Uint8Array>, into: Uint8Array): Uint8Array {
  if (pieces instanceof Uint8Array) return pieces
  let length = 0
  for (const piece of pieces) {
    into.set(piece, length)
    length += piece.length
  }
  return into.subarray(0, length)
}

/** Noise's primitives, without Node's import of a key for each use. libsodium throws where a key or a tag is bad. */
function cryptoBy (sodium: Sodium): ICryptoInterface {
  const keyPairOf: ICryptoInterface['generateX25519KeyPairFromSeed'] = privateKey => {
    const publicKey = new Uint8Array(KEY_BYTES)
    sodium.crypto_scalarmult_base(publicKey, privateKey)
    return { publicKey, privateKey }
  }
  return {
    getHKDF: pureJsCrypto.getHKDF,
    hashSHA256: data => createHash('sha256').update(data.subarray()).digest(),
    generateX25519KeyPair: () => keyPairOf(randomBytes(KEY_BYTES)),
    generateX25519KeyPairFromSeed: keyPairOf,
    generateX25519SharedKey (privateKey, publicKey) {
      const shared = new Uint8Array(KEY_BYTES)
      sodium.crypto_scalarmult(shared, privateKey.subarray(), publicKey.subarray())
      return shared
    },
    chaCha20Poly1305Encrypt (plain, nonce, associated, key) {
      const sealed = Buffer.allocUnsafe(plain.byteLength + TAG_BYTES)
      sodium.crypto_aead_chacha20poly1305_ietf_encrypt(sealed, gathered(plain, sealed), associated, null, nonce, key)
      return sealed
    },
    chaCha20Poly1305Decrypt (sealed, nonce, associated, key) {
      const room = Buffer.allocUnsafe(sealed.byteLength)
      const plain = room.subarray(0, -TAG_BYTES)
      sodium.crypto_aead_chacha20poly1305_ietf_decrypt(plain, null, gathered(sealed, room), associated, nonce, key)
      return plain
    }
  }
}

/** libp2p's Noise, at less cost for each handshake and message. For hosts on Node. */
export function fastNoise (sodium: Sodium | null = installedSodium()): ReturnType<typeof noise> {
  return noise({ crypto: sodium === null ? undefined : cryptoBy(sodium) })
}
