import { toString } from 'uint8arrays/to-string'
import { nodeCrypto } from './util/bytes.ts'
import { installedSodium } from './util/sodium.ts'
import type { Sodium } from './util/sodium.ts'
import type { PrivateKey, PublicKey } from '@libp2p/interface'

// On Node, libp2p imports an Ed25519 key anew for each use, which triples the cost of signing.
// These import it once, or use libsodium, which needs no import and takes half the time.

export type Sign = (statement: Uint8Array) => Uint8Array | Promise<Uint8Array>
export type Check = (statement: Uint8Array, signature: Uint8Array) => boolean | Promise<boolean>

const SEED_BYTES = 32
const SIGNATURE_BYTES = 64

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

/** libsodium refuses some weak keys that Node takes. Holders must agree on what is valid, so Node has the last word. */
export function checkWith (key: PublicKey, sodium: Sodium | null = installedSodium()): Check {
  if (nodeCrypto === undefined || key.type !== 'Ed25519') return (statement, signature) => key.verify(statement, signature)
  const { createPublicKey, verify } = nodeCrypto
  let imported: ReturnType<typeof createPublicKey> | undefined
  return (statement, signature) => {
    if (signature.length !== SIGNATURE_BYTES) return false
    if (sodium?.crypto_sign_verify_detached(signature, statement, key.raw) === true) return true
    imported ??= createPublicKey({ format: 'jwk', key: jwkOf(key) })
    return verify(null, statement, imported, signature)
  }
}
