import { packFragment, shardSize } from './fragment.ts'
import { missingData, parityOf } from './reed-solomon.ts'
import type { Coding } from '../settings.ts'
import type { Fragment } from './fragment.ts'

/** One packed fragment for each lane. The first `data` hold the block itself, and with `data` 1 all do. */
export function encodeBlock (key: string, coding: Coding, block: Uint8Array): Uint8Array[] {
  const size = shardSize(block.length, coding)
  const shards = Array.from({ length: coding.data }, (_, index) => block.subarray(index * size, (index + 1) * size))
  return [...shards, ...parityOf(shards, size, coding)].map((shard, index) => packFragment(key, coding, { index, blockLength: block.length, shard }))
}

/** Takes `data` fragments of different lanes, which agree on the block's length. */
export function decodeBlock ({ data }: Coding, fragments: Fragment[]): Uint8Array {
  const [{ blockLength, shard: { length } }] = fragments
  const block = new Uint8Array(length * data)
  for (const { index, shard } of [...fragments, ...missingData(fragments)]) if (index < data) block.set(shard, index * length)
  return block.subarray(0, blockLength)
}
