import * as varint from 'uint8-varint'
import { allocUnsafe } from 'uint8arrays/alloc'
import type { Uint8ArrayList } from 'uint8arraylist'

const LONGEST_PREFIX_BYTES = 8

/** The peer's bytes are not frames, or not frames that we take. */
export class FramingError extends Error {
  override name = 'FramingError'
}

/** The frame after its length, in one piece: each piece that reaches a socket costs a system call. */
export function prefixed (frame: Uint8Array): Uint8Array {
  const prefixBytes = varint.encodingLength(frame.length)
  const bytes = varint.encode(frame.length, allocUnsafe(prefixBytes + frame.length))
  bytes.set(frame, prefixBytes)
  return bytes
}

/** Removes the first frame, if all of it has come. The usual decoders find that out by throwing, which costs more than a lookup. */
export function takeFrame (unread: Uint8ArrayList, frameBytes: number): Uint8Array | undefined {
  let prefixBytes = 0
  do {
    if (prefixBytes === unread.byteLength) return undefined
    if (prefixBytes === LONGEST_PREFIX_BYTES) throw new FramingError("a frame's length is malformed")
  } while (unread.get(prefixBytes++) >= 0x80)
  const length = varint.decode(unread)
  if (length > frameBytes) throw new FramingError(`a frame of ${length} bytes is over the limit of ${frameBytes}`)
  if (unread.byteLength < prefixBytes + length) return undefined
  const frame = unread.subarray(prefixBytes, prefixBytes + length)
  unread.consume(prefixBytes + length)
  return frame
}
