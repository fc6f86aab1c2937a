import { laneCount } from '../settings.ts'
import { packFragment, shardSize } from './fragment.ts'
import { addParity, restoreData } from './reed-solomon.ts'
import type { Coding } from '../settings.ts'
import type { Fragment } from './fragment.ts'

/** One packed fragment for each lane. The first `data` hold the block itself, and with `data` 1 all do. */
export function encodeBlock (key: string, coding: Coding, block: Uint8Array): Uint8Array[] {
  const size = shardSize(block.length, coding)
  const copies = coding.data === 1
  const shards = new Uint8Array(copies ? size : size * laneCount(coding))
  shards.set(block)
  if (!copies && coding.parity > 0) addParity(shards, coding)
  return Array.from({ length: laneCount(coding) }, (_, index) => packFragment(key, coding, {
    index,
    blockLength: block.length,
    shard: copies ? shards : shards.subarray(index * size, (index + 1) * size)
  }))
}

/** Takes `data` fragments of different lanes, which agree on the block's length. */
export function decodeBlock (coding: Coding, fragments: Fragment[]): Uint8Array {
  const [{ blockLength, shard }] = fragments
  if (coding.data === 1) return new Uint8Array(shard.subarray(0, blockLength))
  const needsParity = fragments.some(({ index }) => index >= coding.data)
  const shards = new Uint8Array(shard.length * (needsParity ? laneCount(coding) : coding.data))
  const present = new Uint8Array(laneCount(coding))
  for (const fragment of fragments) {
    shards.set(fragment.shard, fragment.index * shard.length)
    present[fragment.index] = 1
  }
  if (needsParity) restoreData(shards, coding, present)
  return shards.subarray(0, blockLength)
}
