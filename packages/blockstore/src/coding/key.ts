import { hash } from 'node:crypto'
import { decode } from 'multiformats/hashes/digest'
import { equals } from 'uint8arrays/equals'
import type { MultihashDigest, MultihashHasher } from 'multiformats/hashes/interface'

export const POINT_BITS = 48

const BITS = Array.from({ length: 256 }, (_, byte) => byte.toString(2).padStart(8, '0'))

/** A key names a file, so it must be short and plain. */
export const isKey = (text: string): boolean => /^(?:[0-9a-f]{2}){2,80}$/.test(text)

export const keyOf = (multihash: MultihashDigest): string => Buffer.from(multihash.bytes).toString('hex')

export const multihashOf = (key: string): MultihashDigest => decode(new Uint8Array(Buffer.from(key, 'hex')))

/** Where a block lies in the key space, as a string of bits. Hashing again spreads any kind of multihash evenly. */
export function pointOf (key: string): string {
  const digest = hash('sha256', key, 'buffer')
  return BITS[digest[0]] + BITS[digest[1]] + BITS[digest[2]] + BITS[digest[3]] + BITS[digest[4]] + BITS[digest[5]]
}

/** Undefined if none of the hashers is the key's. */
export async function hashesTo (key: string, block: Uint8Array, hashers: MultihashHasher[]): Promise<boolean | undefined> {
  const { code, digest } = multihashOf(key)
  const actual = await hashers.find(hasher => hasher.code === code)?.digest(block)
  if (actual === undefined) return undefined
  // A multihash may keep only the start of a digest, but an identity hash is the block itself.
  return equals(code === 0 ? actual.digest : actual.digest.subarray(0, digest.length), digest)
}
