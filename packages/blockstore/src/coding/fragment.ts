import { crc32 } from 'node:zlib'
import type { Coding } from '../settings.ts'

const FORMAT = 1
const CHECKSUM_AT = 8
const HEADER_BYTES = 12

export interface Fragment {
  index: number
  blockLength: number
  shard: Uint8Array
}

/** Never 0, which Reed-Solomon cannot encode. */
export const shardSize = (blockLength: number, { data }: Coding): number => Math.max(1, Math.ceil(blockLength / data))

export const fragmentSize = (blockLength: number, coding: Coding): number => HEADER_BYTES + shardSize(blockLength, coding)

/** The key is summed too, so that a fragment filed under another name fails the check. */
const checksum = (key: string, bytes: Uint8Array): number =>
  crc32(bytes.subarray(HEADER_BYTES), crc32(bytes.subarray(0, CHECKSUM_AT), crc32(key)))

/** A shard that is too short is padded with zeros. */
export function packFragment (key: string, coding: Coding, { index, blockLength, shard }: Fragment): Uint8Array {
  const bytes = Buffer.allocUnsafe(fragmentSize(blockLength, coding)).fill(0, HEADER_BYTES + shard.length)
  bytes.set([FORMAT, index, coding.data, coding.parity])
  bytes.writeUInt32BE(blockLength, 4)
  bytes.set(shard, HEADER_BYTES)
  bytes.writeUInt32BE(checksum(key, bytes), CHECKSUM_AT)
  return bytes
}

/** Undefined unless the bytes are a whole and undamaged fragment of that block and lane. */
export function unpackFragment (key: string, coding: Coding, index: number, bytes: Uint8Array | undefined): Fragment | undefined {
  if (bytes === undefined || bytes.length <= HEADER_BYTES) return undefined
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  const blockLength = view.readUInt32BE(4)
  const intact = [FORMAT, index, coding.data, coding.parity].every((value, at) => bytes[at] === value) &&
    bytes.length === fragmentSize(blockLength, coding) &&
    view.readUInt32BE(CHECKSUM_AT) === checksum(key, bytes)
  return intact ? { index, blockLength, shard: bytes.subarray(HEADER_BYTES) } : undefined
}

/** As `unpackFragment`, for bytes of which nothing is known but their key. */
export function identifyFragment (key: string, bytes: Uint8Array | undefined): (Fragment & { coding: Coding }) | undefined {
  if (bytes === undefined) return undefined
  const coding = { data: bytes[2], parity: bytes[3] }
  const fragment = unpackFragment(key, coding, bytes[1], bytes)
  return fragment === undefined || fragment.index >= coding.data + coding.parity ? undefined : { ...fragment, coding }
}
