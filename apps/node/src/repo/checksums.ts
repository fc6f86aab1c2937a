// The checksums of a file that only grows: a CRC-32 for each page, and the XOR of all pages, from which any one page can be made again.
// Stored as a CRC-32 of the rest, the format, the file's length, that XOR, and the pages' CRCs. Numbers take four bytes, little-endian.
import { crc32 } from 'node:zlib'

const FORMAT = 1
const PAGE_BYTES = 8192
const [FORMAT_AT, LENGTH_AT, PARITY_AT] = [4, 8, 12]
const CRCS_AT = PARITY_AT + PAGE_BYTES

export type Verdict = { type: 'sound' } | { type: 'healed', file: Buffer } | { type: 'lost', at: number }

/** The file's first `length` bytes, filled up with zeros. */
function pagesOf (file: Buffer, length: number): Buffer[] {
  const padded = Buffer.alloc(Math.ceil(length / PAGE_BYTES) * PAGE_BYTES)
  file.copy(padded, 0, 0, length)
  return Array.from({ length: padded.length / PAGE_BYTES }, (_, page) => padded.subarray(page * PAGE_BYTES, (page + 1) * PAGE_BYTES))
}

function xorOf (pages: Buffer[]): Buffer {
  const sum = new Int32Array(PAGE_BYTES / 4)
  for (const { buffer, byteOffset } of pages) {
    const words = new Int32Array(buffer, byteOffset, sum.length)
    for (let at = 0; at < sum.length; at++) sum[at] ^= words[at]
  }
  return Buffer.from(sum.buffer)
}

export function checksumsOf (file: Buffer): Buffer {
  const pages = pagesOf(file, file.length)
  const sums = Buffer.alloc(CRCS_AT + 4 * pages.length)
  sums.writeUInt32LE(FORMAT, FORMAT_AT)
  sums.writeUInt32LE(file.length, LENGTH_AT)
  xorOf(pages).copy(sums, PARITY_AT)
  pages.forEach((page, index) => sums.writeUInt32LE(crc32(page), CRCS_AT + 4 * index))
  sums.writeUInt32LE(crc32(sums.subarray(FORMAT_AT)))
  return sums
}

/** Checksums that are damaged themselves say nothing about their file. */
export function areUsable (sums: Buffer | undefined): sums is Buffer {
  return sums !== undefined && sums.length >= CRCS_AT && sums.readUInt32LE() === crc32(sums.subarray(FORMAT_AT)) && sums.readUInt32LE(FORMAT_AT) === FORMAT
}

/** Of the part of the file that there was when the checksums were taken. */
export function verify (file: Buffer, sums: Buffer): Verdict {
  const length = sums.readUInt32LE(LENGTH_AT)
  const pages = pagesOf(file, length)
  const isSound = (index: number): boolean => crc32(pages[index]) === sums.readUInt32LE(CRCS_AT + 4 * index)
  const damaged = [...pages.keys()].filter(index => !isSound(index))
  if (damaged.length === 0 && file.length >= length) return { type: 'sound' }

  for (const index of damaged.slice(0, 1)) pages[index] = xorOf([...pages.toSpliced(index, 1), ...pagesOf(sums.subarray(PARITY_AT), PAGE_BYTES)])
  if (!damaged.every(isSound)) return { type: 'lost', at: damaged[0] * PAGE_BYTES }
  return { type: 'healed', file: Buffer.concat([Buffer.concat(pages, length), file.subarray(length)]) }
}
