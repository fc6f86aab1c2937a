import { base58btc } from 'multiformats/bases/base58'
import { concat } from 'uint8arrays/concat'
import { BoundedMap } from '../util/bounded-map.ts'
import { sha256Chars } from '../util/bytes.ts'

/** The number of points. Sums of two stay exact in a JavaScript number. */
export const RING = 2 ** 52

/** How many positions a peer can choose from. */
export const INDEXES = 256

/** The first 52 bits of the SHA-256. */
export function pointOf (bytes: Uint8Array): number {
  const hash = sha256Chars(bytes)
  let point = 0
  for (let i = 0; i < 6; i++) point = point * 256 + hash.charCodeAt(i)
  return point * 16 + (hash.charCodeAt(6) >>> 4)
}

export function isPoint (value: number): boolean {
  return value >= 0 && value < RING
}

/** Brings a value within one turn of the ring back onto it. */
export function wrap (value: number): number {
  return value < 0 ? value + RING : value >= RING ? value - RING : value
}

/** Clockwise from one point to another. */
export function distance (from: number, to: number): number {
  return to >= from ? to - from : to - from + RING
}

/** The shorter way round. */
export function separation (a: number, b: number): number {
  const apart = Math.abs(a - b)
  return Math.min(apart, RING - apart)
}

/** Each contact heard of must be placed, and decoding and hashing its id costs more than all the rest. */
const knownIds = new BoundedMap<string, { bytes: Uint8Array, position: number }>(2 ** 17)

function decoded (id: string): { bytes: Uint8Array, position: number } | undefined {
  let known = knownIds.get(id)
  if (known !== undefined || id.length === 0 || id.length > 64) return known
  try {
    const bytes = base58btc.baseDecode(id)
    knownIds.set(id, known = { bytes, position: pointOf(concat([bytes, Uint8Array.of(0)])) })
  } catch {
    // Not base58.
  }
  return known
}

/** The multihash that a peer id spells, if it spells one. */
export function idBytes (id: string): Uint8Array | undefined {
  return decoded(id)?.bytes
}

/** The point of `peerId ‖ index`, or undefined if either is malformed. */
export function positionOf (id: string, index: number): number | undefined {
  const known = decoded(id)
  if (known === undefined || index >= INDEXES) return undefined
  return index === 0 ? known.position : pointOf(concat([known.bytes, Uint8Array.of(index)]))
}
