import { sha256 as portableSha256 } from '@noble/hashes/sha2.js'
import { equals } from 'uint8arrays/equals'

/** Undefined in a browser. */
export const nodeCrypto = globalThis.process?.getBuiltinModule?.('node:crypto')

const nodeHash = nodeCrypto?.hash

/** A character for each byte. Node makes a string three times as fast as a buffer, and bulk provide is mostly hashing. */
export const sha256Chars: (bytes: Uint8Array) => string = nodeHash === undefined
  ? bytes => mapKey(portableSha256(bytes))
  : bytes => nodeHash('sha256', bytes, 'binary')

export function sha256 (bytes: Uint8Array): Uint8Array {
  const chars = sha256Chars(bytes)
  const hash = new Uint8Array(chars.length)
  for (let i = 0; i < hash.length; i++) hash[i] = chars.charCodeAt(i)
  return hash
}

export const NO_BYTES = new Uint8Array(0)

const encoder = new TextEncoder()
const decoder = new TextDecoder()

export const fromText = (text: string): Uint8Array => encoder.encode(text)
export const toText = (bytes: Uint8Array): string => decoder.decode(bytes)

/** A short byte string as a key for a Map. */
export function mapKey (bytes: Uint8Array): string {
  return String.fromCharCode.apply(null, bytes as unknown as number[])
}

export function totalBytes (parts: readonly Uint8Array[]): number {
  let total = 0
  for (const part of parts) total += part.length
  return total
}

/** As many of the first parts as fit. */
export function withinTotal (parts: Uint8Array[], bytes: number): Uint8Array[] {
  return totalBytes(parts) <= bytes ? parts : parts.filter(({ length }) => (bytes -= length) >= 0)
}

export function sameBytes (a: readonly Uint8Array[], b: readonly Uint8Array[]): boolean {
  return a.length === b.length && a.every((bytes, i) => equals(bytes, b[i]))
}

/** Text from a peer, made safe for a log or an error message. */
export function printable (text: string): string {
  return text.slice(0, 200).replace(/[\p{Cc}\p{Cf}]/gu, '\ufffd')
}

export const PRINT_RANGE = 2 ** 48

/** A quick 48-bit hash for fingerprints and orderings. It proves nothing. */
export function mix (seed: number, bytes: Uint8Array): number {
  let low = (seed % 2 ** 32) ^ 0x243f6a88
  let high = Math.floor(seed / 2 ** 32) ^ 0x13198a2e
  for (let i = 0; i < bytes.length; i++) {
    low = Math.imul(low ^ bytes[i], 0x01000193)
    high = Math.imul(high ^ (low >>> 7), 0x2c1b3c6d)
  }
  low = Math.imul(low ^ (high >>> 15), 0x297a2d39)
  high = Math.imul(high ^ (low >>> 13), 0x2c1b3c6d)
  return (high >>> 16) * 2 ** 32 + ((low ^ (low >>> 16)) >>> 0)
}

export function distinctBytes (list: Uint8Array[]): Uint8Array[] {
  return [...new Map(list.map(bytes => [mapKey(bytes), bytes])).values()]
}
