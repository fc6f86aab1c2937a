import { compare } from 'uint8arrays/compare'
import { NO_BYTES, sha256 } from '../util/bytes.ts'

export const HASH_BYTES = 32

const LEAF = 0
const BRANCH = 1
const pair = new Uint8Array(1 + 2 * HASH_BYTES).fill(BRANCH)

function leaf (key: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(1 + key.length).fill(LEAF, 0, 1)
  bytes.set(key, 1)
  return sha256(bytes)
}

/** Children are hashed in byte order, so that a proof need not say left or right. */
function branch (a: Uint8Array, b: Uint8Array): Uint8Array {
  const inOrder = compare(a, b) <= 0
  pair.set(inOrder ? a : b, 1)
  pair.set(inOrder ? b : a, 1 + HASH_BYTES)
  return sha256(pair)
}

/** Lets one signature cover many keys, each of which can then be checked alone. */
export class HashTree {
  private readonly levels: Uint8Array[][]

  constructor (keys: readonly Uint8Array[]) {
    let level = keys.map(leaf)
    this.levels = [level]
    while (level.length > 1) {
      const below = level
      level = []
      // An odd one out moves up as it is.
      for (let i = 0; i < below.length; i += 2) level.push(i + 1 < below.length ? branch(below[i], below[i + 1]) : below[i])
      this.levels.push(level)
    }
  }

  get root (): Uint8Array {
    return this.levels[this.levels.length - 1][0]
  }

  /** The siblings on the way from a leaf to the root, end to end. */
  proof (index: number): Uint8Array | undefined {
    const siblings: Uint8Array[] = []
    for (const level of this.levels) {
      if ((index ^ 1) < level.length) siblings.push(level[index ^ 1])
      index >>= 1
    }
    if (siblings.length === 0) return undefined
    const proof = new Uint8Array(siblings.length * HASH_BYTES)
    for (let i = 0; i < siblings.length; i++) proof.set(siblings[i], i * HASH_BYTES)
    return proof
  }
}

export function rootOf (key: Uint8Array, proof: Uint8Array = NO_BYTES): Uint8Array {
  let hash = leaf(key)
  for (let at = 0; at < proof.length; at += HASH_BYTES) hash = branch(hash, proof.subarray(at, at + HASH_BYTES))
  return hash
}
