// Just enough of LevelDB's file formats to tell whether a file is sound. LevelDB itself reads tables unchecked, and skips what is wrong in a log.
import crc32c from 'crc-32/crc32c.js'

const LOG_BLOCK_BYTES = 32_768
const LOG_HEADER_BYTES = 7
const [WHOLE_RECORD, LAST_PART] = [1, 4]
const FOOTER_BYTES = 48
const TABLE_MAGIC = 0xdb4775248b80fb57n

/** As LevelDB stores it: rotated, and with a constant added. */
function checksum (bytes: Uint8Array): number {
  const crc = crc32c.buf(bytes)
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

class Cursor {
  private at = 0

  constructor (private readonly bytes: Buffer) {}

  get isDone (): boolean {
    return this.at >= this.bytes.length
  }

  number (): number {
    let value = 0
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes.readUInt8(this.at++)
      value += scale * (byte & 127)
      if (byte < 128) return value
    }
  }

  take (length: number = this.number()): Buffer {
    return this.bytes.subarray(this.at, (this.at += length))
  }

  block (): Block {
    return { offset: this.number(), size: this.number() }
  }
}

/** The records of a log or a manifest, up to the first byte that is wrong or missing. */
export function readLog (file: Buffer): { records: Buffer[], brokenAt?: number } {
  const records: Buffer[] = []
  let parts: Buffer[] = []
  for (let at = 0; at < file.length;) {
    const left = LOG_BLOCK_BYTES - at % LOG_BLOCK_BYTES
    if (left < LOG_HEADER_BYTES) {
      at += left
      continue
    }
    const end = at + LOG_HEADER_BYTES + (at + LOG_HEADER_BYTES > file.length ? 0 : file.readUInt16LE(at + 4))
    if (end > Math.min(file.length, at + left) || file.readUInt32LE(at) !== checksum(file.subarray(at + 6, end))) return { records, brokenAt: at }
    parts.push(file.subarray(at + LOG_HEADER_BYTES, end))
    if (file[at + 6] === WHOLE_RECORD || file[at + 6] === LAST_PART) {
      records.push(Buffer.concat(parts))
      parts = []
    }
    at = end
  }
  return parts.length === 0 ? { records } : { records, brokenAt: file.length }
}

/** The numbers of the tables in use, and of the first log that is. Undefined if the manifest is damaged. */
export function readManifest (file: Buffer): { tables: Set<number>, firstLog: number } | undefined {
  const { records, brokenAt } = readLog(file)
  if (brokenAt !== undefined || records.length === 0) return undefined
  const tables = new Set<number>()
  let firstLog = 0
  for (const edit of records.map(record => new Cursor(record))) {
    const fields: Record<number, () => unknown> = {
      1: () => edit.take(),
      2: () => (firstLog = edit.number()),
      5: () => [edit.number(), edit.take()],
      // A table that moves down a level is removed first, and then added.
      6: () => [edit.number(), tables.delete(edit.number())],
      7: () => [edit.number(), tables.add(edit.number()), edit.number(), edit.take(), edit.take()]
    }
    while (!edit.isDone) (fields[edit.number()] ?? (() => edit.number()))()
  }
  return { tables, firstLog }
}

/** A part of a table. A byte for its compression and a checksum follow it. */
export interface Block {
  offset: number
  size: number
}

function isSound (table: Buffer, { offset, size }: Block): boolean {
  const end = offset + size + 1
  return end + 4 <= table.length && table.readUInt32LE(end) === checksum(table.subarray(offset, end))
}

function blocksListedIn (table: Buffer, { offset, size }: Block): Block[] {
  // We never compress, but LevelDB's own repair may have.
  if (table[offset + size] !== 0) return []
  const restarts = table.readUInt32LE(offset + size - 4)
  const entries = new Cursor(table.subarray(offset, offset + size - 4 * (restarts + 1)))
  const blocks: Block[] = []
  while (!entries.isDone) {
    const [, keyBytes, valueBytes] = [entries.number(), entries.number(), entries.number()]
    entries.take(keyBytes)
    blocks.push(new Cursor(entries.take(valueBytes)).block())
  }
  return blocks
}

/** The blocks of a table that must be emptied for the rest to be read. Undefined if its index is damaged, without which none can be found. */
export function damagedBlocks (table: Buffer): Block[] | undefined {
  try {
    if (table.readBigUInt64LE(table.length - 8) !== TABLE_MAGIC) return undefined
    const footer = new Cursor(table.subarray(-FOOTER_BYTES))
    const [filters, index] = [footer.block(), footer.block()]
    if (!isSound(table, index) || filters.offset + filters.size + 5 !== index.offset) return undefined
    // A damaged filter would hide records. A table needs none.
    const hasSoundFilters = isSound(table, filters) && blocksListedIn(table, filters).every(filter => isSound(table, filter))
    return [...hasSoundFilters ? [] : [filters], ...blocksListedIn(table, index).filter(block => !isSound(table, block))]
  } catch (error) {
    if (error instanceof RangeError) return undefined
    throw error
  }
}

export function emptyBlock (table: Buffer, { offset, size }: Block): void {
  const end = offset + size + 1
  table.fill(0, offset, end).writeUInt32LE(checksum(table.subarray(offset, end)), end)
}
