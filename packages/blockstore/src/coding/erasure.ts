import { laneCount } from '../settings.ts'
import { packFragment, shardSize } from './fragment.ts'
import { restoreData, withParity } from './reed-solomon.ts'
import type { Coding } from '../settings.ts'
import type { Fragment } from './fragment.ts'

/** One packed fragment for each lane. The first `data` hold the block itself, and with `data` 1 all do. */
export function encodeBlock (key: string, coding: Coding, block: Uint8Array): Uint8Array[] {
  const size = shardSize(block.length, coding)
  const pack = (shardOf: (index: number) => Uint8Array): Uint8Array[] =>
    Array.from({ length: laneCount(coding) }, (_, index) => packFragment(key, coding, { index, blockLength: block.length, shard: shardOf(index) }))
  if (coding.data === 1) return pack(() => block.length === 0 ? new Uint8Array(size) : block)
  return withParity(block, size, coding, shards => pack(index => shards.subarray(index * size, (index + 1) * size)))
}

/** Takes `data` fragments of different lanes, which agree on the block's length. */
export function decodeBlock (coding: Coding, fragments: Fragment[]): Uint8Array {
  const [{ blockLength, shard }] = fragments
  if (coding.data === 1) return new Uint8Array(shard.subarray(0, blockLength))
  if (fragments.some(({ index }) => index >= coding.data)) return restoreData(fragments, coding).subarray(0, blockLength)
  const shards = new Uint8Array(shard.length * coding.data)
  for (const fragment of fragments) shards.set(fragment.shard, fragment.index * shard.length)
  return shards.subarray(0, blockLength)
}
