import * as CarBufferWriter from '@ipld/car/buffer-writer'
import { encode } from 'multiformats/block'
import { sha256 } from 'multiformats/hashes/sha2'

export async function blockOf (codec, value) {
  const { cid, bytes } = await encode({ value, codec, hasher: sha256 })
  return { cid, bytes }
}

export function carOf (roots, blocks): Uint8Array {
  const writer = CarBufferWriter.createWriter(new ArrayBuffer(blocks.reduce((sum, { bytes }) => sum + bytes.length + 100, 1000)), { roots })
  for (const block of blocks) writer.write(block)
  return writer.close()
}
