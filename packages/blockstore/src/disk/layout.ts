import { crc32 } from 'node:zlib'

/** Where things are on disk. A release whose stored formats an earlier one could not read raises this. */
export const FORMAT = 2

export const FORMAT_PATH = '/format'
export const CHARTER_PATH = '/charter'
/** Until when the strays of a lost index are kept. */
export const KEEP_STRAYS_PATH = '/adrift'
export const PROBE_PATH = '/probe'
export const LANES = '/lanes/'
export const ROWS = '/rows/'
/** Format 1 kept a block and all its claims in one record. */
export const OLD_ENTRIES = '/entries/'
export const FRAGMENTS = '/fragments/'

export const lanePath = (index: number, zoneName: string): string => `${LANES}${zoneName}-${index}`

/** No path names a zone, so a split rewrites nothing. */
export const rowPath = (index: number, position: string): string => `${ROWS}${index.toString(16)}/${position}`

export const positionIn = (rowPath: string): string => rowPath.slice(ROWS.length + 2)

/** The key's last byte spreads files over 256 folders. */
export const fragmentPath = (index: number, key: string): string => `${FRAGMENTS}${key.slice(-2)}/${key}-${index}`

export const indexIn = (path: string): number => Number(path.slice(path.lastIndexOf('-') + 1))

export const keyIn = (path: string): string => path.slice(path.lastIndexOf('/') + 1, path.lastIndexOf('-'))

/** A protobuf's tag for a fixed32 in field 15, so that a reader which knows no seal skips it. */
const SEAL_TAG = 0x7d
const SEAL_BYTES = 5
/** How the first release's records start, which have no seal. No single flipped bit turns the seal's tag into one of these. */
const UNSEALED_TAGS = [0x08, 0x0a, 0x10, 0x1a]

/** Puts a checksum before a record. The path is summed too. */
export function sealRecord (path: string, record: Uint8Array): Uint8Array {
  const sealed = Buffer.alloc(SEAL_BYTES + record.length, SEAL_TAG)
  sealed.writeUInt32LE(crc32(record, crc32(path)), 1)
  sealed.set(record, SEAL_BYTES)
  return sealed
}

/** Undefined if the record is damaged. */
export function openRecord<T> (path: string, stored: Uint8Array, decode: (record: Uint8Array) => T): T | undefined {
  try {
    if (UNSEALED_TAGS.includes(stored[0]) && !path.startsWith(ROWS)) return decode(stored)
    const record = stored.subarray(SEAL_BYTES)
    const sum = new DataView(stored.buffer, stored.byteOffset, stored.length).getUint32(1, true)
    return stored[0] === SEAL_TAG && sum === crc32(record, crc32(path)) ? decode(record) : undefined
  } catch {
    return undefined
  }
}
