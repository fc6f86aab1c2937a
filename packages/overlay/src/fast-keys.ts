import { toString } from 'uint8arrays/to-string'
import { nodeCrypto } from './util/bytes.ts'
import type { PrivateKey, PublicKey } from '@libp2p/interface'

// On Node, libp2p imports an Ed25519 key anew for each use, which triples the cost of signing.
// These import it once, and then make the same calls.

export type Sign = (statement: Uint8Array) => Uint8Array | Promise<Uint8Array>
export type Check = (statement: Uint8Array, signature: Uint8Array) => boolean | Promise<boolean>

const SEED_BYTES = 32
const SIGNATURE_BYTES = 64

const jwkOf = ({ raw }: PublicKey): Record<string, string> => ({ kty: 'OKP', crv: 'Ed25519', x: toString(raw, 'base64url') })

export function signWith (key: PrivateKey): Sign {
  if (nodeCrypto === undefined || key.type !== 'Ed25519') return statement => key.sign(statement)
  const { createPrivateKey, sign } = nodeCrypto
  const imported = createPrivateKey({ format: 'jwk', key: { ...jwkOf(key.publicKey), d: toString(key.raw.subarray(0, SEED_BYTES), 'base64url') } })
  return statement => sign(null, statement, imported)
}

export function checkWith (key: PublicKey): Check {
  if (nodeCrypto === undefined || key.type !== 'Ed25519') return (statement, signature) => key.verify(statement, signature)
  const { createPublicKey, verify } = nodeCrypto
  const imported = createPublicKey({ format: 'jwk', key: jwkOf(key) })
  return (statement, signature) => signature.length === SIGNATURE_BYTES && verify(null, statement, imported, signature)
}
