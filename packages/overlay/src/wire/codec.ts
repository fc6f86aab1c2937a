import { Frame } from './messages.ts'
import type { Uint8ArrayList } from 'uint8arraylist'

export function encodeFrame (frame: Frame): Uint8Array {
  return Frame.encode(frame)
}

/** Throws on bytes that are not a frame. What the fields hold is checked by whoever uses them. */
export function decodeFrame (bytes: Uint8Array | Uint8ArrayList): Frame {
  return Frame.decode(bytes.subarray())
}
