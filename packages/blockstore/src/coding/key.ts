import { hash } from 'node:crypto'
import { CID } from 'multiformats/cid'
import { code as raw } from 'multiformats/codecs/raw'
import { decode } from 'multiformats/hashes/digest'
import { from } from 'multiformats/hashes/hasher'
import { equals } from 'uint8arrays/equals'
import type { MultihashDigest, MultihashHasher } from 'multiformats/hashes/interface'

export const POINT_BITS = 48

const BITS = Array.from({ length: 256 }, (_, byte) => byte.toString(2).padStart(8, '0'))

/** SHA-256 under a private code, for the blocks that describe files. No user can put a block under it, so none can pass for one of these. */
const recordHasher = from({ name: 'shingle-record', code: 0x300053, encode: bytes => hash('sha256', bytes, 'buffer') })
const RECORD_KEY_START = 'd380c00120'

export const recordKeyOf = (block: Uint8Array): string => RECORD_KEY_START + hash('sha256', block)

export const isRecordKey = (key: string): boolean => key.startsWith(RECORD_KEY_START)

/** A key names a file, so it must be short and plain. */
export const isKey = (text: string): boolean => /^(?:[0-9a-f]{2}){2,80}$/.test(text)

export const keyOf = (multihash: MultihashDigest): string => Buffer.from(multihash.bytes).toString('hex')

export const multihashOf = (key: string): MultihashDigest => decode(new Uint8Array(Buffer.from(key, 'hex')))

export const rawCid = (key: string): CID => CID.createV1(raw, multihashOf(key))

/** Where a block lies in the key space, as a string of bits. Hashing again spreads any kind of multihash evenly. */
export function pointOf (key: string): string {
  const digest = hash('sha256', key, 'buffer')
  return BITS[digest[0]] + BITS[digest[1]] + BITS[digest[2]] + BITS[digest[3]] + BITS[digest[4]] + BITS[digest[5]]
}

/** The same point in hex. */
export const hexPointOf = (key: string): string => hash('sha256', key).slice(0, POINT_BITS / 4)

/** Undefined if none of the hashers is the key's. */
export async function hashesTo (key: string, block: Uint8Array, hashers: MultihashHasher[]): Promise<boolean | undefined> {
  const { code, digest } = multihashOf(key)
  const actual = await [...hashers, recordHasher].find(hasher => hasher.code === code)?.digest(block)
  if (actual === undefined) return undefined
  // A multihash may keep only the start of a digest, but an identity hash is the block itself.
  return equals(code === 0 ? actual.digest : actual.digest.subarray(0, digest.length), digest)
}
