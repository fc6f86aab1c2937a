import { NO_BYTES, mapKey, sha256Chars } from '../util/bytes.ts'

export const HASH_BYTES = 32

/** A character for each byte, so hashes compare in byte order. */
type Hash = string

const LEAF = 0
const BRANCH = 1
const pair = new Uint8Array(1 + 2 * HASH_BYTES).fill(BRANCH)

function put (target: Uint8Array, at: number, hash: Hash): Uint8Array {
  for (let i = 0; i < HASH_BYTES; i++) target[at + i] = hash.charCodeAt(i)
  return target
}

function leaf (key: Uint8Array): Hash {
  const bytes = new Uint8Array(1 + key.length)
  bytes[0] = LEAF
  bytes.set(key, 1)
  return sha256Chars(bytes)
}

/** Children are hashed in byte order, so that a proof need not say left or right. */
function branch (a: Hash, b: Hash): Hash {
  const inOrder = a <= b
  put(pair, 1, inOrder ? a : b)
  put(pair, 1 + HASH_BYTES, inOrder ? b : a)
  return sha256Chars(pair)
}

/** Lets one signature cover many keys, each of which can then be checked alone. */
export class HashTree {
  private readonly levels: Hash[][]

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
    return put(new Uint8Array(HASH_BYTES), 0, this.levels[this.levels.length - 1][0])
  }

  /** For each key, the siblings on the way from its leaf to the root, end to end. They are views into one buffer. */
  proofs (): Array<Uint8Array | undefined> {
    const { levels } = this
    if (levels.length === 1) return [undefined]
    const stride = (levels.length - 1) * HASH_BYTES
    const buffer = new Uint8Array(levels[0].length * stride)
    const ends = levels[0].map((_, index) => index * stride)
    const sibling = new Uint8Array(HASH_BYTES)
    for (const [height, level] of levels.entries()) {
      for (let node = 0; (node | 1) < level.length; node++) {
        put(sibling, 0, level[node ^ 1])
        for (let index = node << height; index < Math.min(ends.length, (node + 1) << height); index++) {
          buffer.set(sibling, ends[index])
          ends[index] += HASH_BYTES
        }
      }
    }
    return ends.map((end, index) => buffer.subarray(index * stride, end))
  }
}

export function rootOf (key: Uint8Array, proof: Uint8Array = NO_BYTES): Uint8Array {
  let hash = leaf(key)
  for (let at = 0; at < proof.length; at += HASH_BYTES) hash = branch(hash, mapKey(proof.subarray(at, at + HASH_BYTES)))
  return put(new Uint8Array(HASH_BYTES), 0, hash)
}
