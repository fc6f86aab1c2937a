import { createHash, randomBytes } from 'node:crypto'
import { noise, pureJsCrypto } from '@chainsafe/libp2p-noise'
import { installedSodium } from '@shingle/overlay'
import type { Socket } from 'node:net'
import type { ICryptoInterface } from '@chainsafe/libp2p-noise'
import type { MessageStream } from '@libp2p/interface'
import type { Sodium } from '@shingle/overlay'

const KEY_BYTES = 32
const TAG_BYTES = 16
const ALL_READ = new RangeError('There is no more to decode')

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

/** Noise hands on each message and its length apart, and TCP makes a system call and a packet of each. This sends all that one event gives rise to together. */
function sendingTogether<S extends MessageStream> (connection: S): S {
  const { socket } = connection as { socket?: Partial<Socket> }
  const send = connection.send.bind(connection)
  connection.send = data => {
    if (socket?.writableCorked === 0) {
      socket.cork?.()
      process.nextTick(() => socket.uncork?.())
    }
    return send(data.subarray())
  }
  return connection
}

/** Noise's decoder learns that it has read all there is by an error, whose stack trace costs as much as the decryption. One error will do for all. */
function readingCheaply<R extends { connection: MessageStream }> (secured: R): R {
  const { decoder } = secured.connection as { decoder?: { lengthDecoder?(unread: { length: number }): number } }
  const decode = decoder?.lengthDecoder
  if (decoder === undefined || decode === undefined) return secured
  decoder.lengthDecoder = unread => {
    if (unread.length === 0) throw ALL_READ
    return decode(unread)
  }
  return secured
}

/** libp2p's Noise, the same on the wire, at less cost for each handshake and message. For hosts on Node. */
export function fastNoise (sodium: Sodium | null = installedSodium()): ReturnType<typeof noise> {
  return components => {
    const encrypter = noise({ crypto: sodium === null ? undefined : cryptoBy(sodium) })(components)
    const [outbound, inbound] = [encrypter.secureOutbound.bind(encrypter), encrypter.secureInbound.bind(encrypter)]
    encrypter.secureOutbound = async (connection, options) => readingCheaply(await outbound(sendingTogether(connection), options))
    encrypter.secureInbound = async (connection, options) => readingCheaply(await inbound(sendingTogether(connection), options))
    return encrypter
  }
}
