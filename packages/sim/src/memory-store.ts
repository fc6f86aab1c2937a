import type { Change, Store } from '@shingle/overlay'

/** A disk that outlives the simulated node that uses it. */
export class MemoryStore implements Store {
  /** While true, writes that add data fail as on a full disk. */
  full = false
  private readonly values = new Map<string, Uint8Array>()

  async get (key: string): Promise<Uint8Array | undefined> {
    return this.values.get(key)
  }

  async write (changes: Change[]): Promise<void> {
    if (this.full && changes.some(change => change.value !== undefined)) throw new Error('ENOSPC: no space left on device')
    for (const { key, value } of changes) {
      if (value === undefined) this.values.delete(key)
      else this.values.set(key, value)
    }
  }

  async * scan (prefix: string): AsyncIterable<{ key: string, value: Uint8Array }> {
    for (const [key, value] of [...this.values]) {
      if (key.startsWith(prefix)) yield { key, value }
    }
  }
}
