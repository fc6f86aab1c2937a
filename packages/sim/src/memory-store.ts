import type { Change, Store } from '@shingle/overlay'

function bytesOf (stored: string): Uint8Array {
  const { buffer, byteOffset, length } = Buffer.from(stored, 'latin1')
  return new Uint8Array(buffer, byteOffset, length)
}

/** A disk that outlives the simulated node that uses it. */
export class MemoryStore implements Store {
  /** While true, writes that add data fail as on a full disk. */
  full = false
  /** While set, reads and writes wait for it, as on a disk that hangs. */
  hang: Promise<void> | undefined = undefined
  writtenBytes = 0
  /** As strings, since a small byte array keeps the whole of the encoder's buffer alive. */
  private readonly values = new Map<string, string>()

  async get (key: string): Promise<Uint8Array | undefined> {
    if (this.hang !== undefined) await this.hang
    const stored = this.values.get(key)
    return stored === undefined ? undefined : bytesOf(stored)
  }

  async write (changes: Change[]): Promise<void> {
    if (this.hang !== undefined) await this.hang
    if (this.full && changes.some(change => change.value !== undefined)) throw new Error('ENOSPC: no space left on device')
    for (const { key, value } of changes) {
      this.writtenBytes += key.length + (value?.length ?? 0)
      if (value === undefined) this.values.delete(key)
      else this.values.set(key, Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1'))
    }
  }

  async * scan (prefix: string): AsyncIterable<{ key: string, value: Uint8Array }> {
    for (const [key, stored] of [...this.values]) {
      if (key.startsWith(prefix)) yield { key, value: bytesOf(stored) }
    }
  }
}
