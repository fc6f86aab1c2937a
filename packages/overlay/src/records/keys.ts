import { compare } from 'uint8arrays/compare'
import { equals } from 'uint8arrays/equals'
import { fromString } from 'uint8arrays/from-string'
import { toString } from 'uint8arrays/to-string'
import { nodeCrypto } from '../util/bytes.ts'
import { installedSodium } from '../util/sodium.ts'
import type { Sodium } from '../util/sodium.ts'
import type { PrivateKey, PublicKey } from '@libp2p/interface'

// On Node, libp2p imports an Ed25519 key anew for each use, which triples the cost of signing.
// These import it once, or use libsodium, which needs no import and takes half the time.

export type Sign = (statement: Uint8Array) => Uint8Array | Promise<Uint8Array>
export type Check = (statement: Uint8Array, signature: Uint8Array) => boolean | Promise<boolean>

const SEED_BYTES = 32
const SIGNATURE_BYTES = 64
const POINT_BYTES = 32

// Ed25519's prime and group order, and the y of its eight points of small order, all big-endian.
const PRIME = bigEndian(2n ** 255n - 19n)
const ORDER = bigEndian(2n ** 252n + 27742317777372353535851937790883648493n)
const Y_OF_ORDER_8 = 2707385501144840649318225287225658788936804267575313519463743609750303402022n
const SMALL_ORDER = [0n, 1n, Y_OF_ORDER_8, 2n ** 255n - 19n - Y_OF_ORDER_8, 2n ** 255n - 20n].map(bigEndian)

function bigEndian (value: bigint): Uint8Array {
  return fromString(value.toString(16).padStart(2 * POINT_BYTES, '0'), 'base16')
}

/** Whether a point is of small order, or has a second spelling. With such a key, one signature fits many statements. */
function isWeak (point: Uint8Array): boolean {
  const y = Uint8Array.from(point).reverse()
  y[0] &= 0x7f
  return compare(y, PRIME) >= 0 || SMALL_ORDER.some(small => equals(small, y))
}

function isStrict (signature: Uint8Array): boolean {
  if (signature.length !== SIGNATURE_BYTES || isWeak(signature.subarray(0, POINT_BYTES))) return false
  return compare(Uint8Array.from(signature.subarray(POINT_BYTES)).reverse(), ORDER) < 0
}

const jwkOf = ({ raw }: PublicKey): Record<string, string> => ({ kty: 'OKP', crv: 'Ed25519', x: toString(raw, 'base64url') })

export function signWith (key: PrivateKey, sodium: Sodium | null = installedSodium()): Sign {
  if (nodeCrypto === undefined || key.type !== 'Ed25519') return statement => key.sign(statement)
  if (sodium !== null) {
    return statement => {
      const signature = Buffer.allocUnsafe(SIGNATURE_BYTES)
      sodium.crypto_sign_detached(signature, statement, key.raw)
      return signature
    }
  }
  const { createPrivateKey, sign } = nodeCrypto
  const imported = createPrivateKey({ format: 'jwk', key: { ...jwkOf(key.publicKey), d: toString(key.raw.subarray(0, SEED_BYTES), 'base64url') } })
  return statement => sign(null, statement, imported)
}

/** Platforms differ on weak Ed25519 keys and signatures, and nodes must agree on what is valid. So all refuse them, as libsodium does. */
export function checkWith (key: PublicKey, sodium: Sodium | null = installedSodium()): Check {
  if (key.type !== 'Ed25519') return (statement, signature) => key.verify(statement, signature)
  if (isWeak(key.raw)) return () => false
  const check = platformCheck(key, sodium)
  return (statement, signature) => isStrict(signature) && check(statement, signature)
}

function platformCheck (key: PublicKey, sodium: Sodium | null): Check {
  if (nodeCrypto === undefined) return (statement, signature) => key.verify(statement, signature)
  if (sodium !== null) return (statement, signature) => sodium.crypto_sign_verify_detached(signature, statement, key.raw)
  const { createPublicKey, verify } = nodeCrypto
  const imported = createPublicKey({ format: 'jwk', key: jwkOf(key) })
  return (statement, signature) => verify(null, statement, imported, signature)
}
