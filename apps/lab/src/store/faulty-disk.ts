import { SortedKeys } from '@shingle/blockstore/core'
import type { Disk, Stored } from '@shingle/blockstore/core'
import type { Change } from '@shingle/overlay'
import type { SeededRandom } from '@shingle/sim'

/** As strings, since a small byte array keeps the whole of the encoder's buffer alive. */
export type Image = Map<string, string>

/** A failure that was put there on purpose. */
class DiskFault extends Error {
  override name = 'DiskFault'
}

/** A disk that can fail as real ones do. Until a write is synced, a power cut may undo it or tear it. */
export class FaultyDisk implements Disk {
  full = false
  /** Whether `room` shows that it is full. Under a quota it does not. */
  admitsFull = false
  readOnly = false
  /** Paths that cannot be read until they are written again. */
  readonly unreadable = new Set<string>()
  /** While set, every read fails, as in a shortage of file descriptors. */
  failsReads = false
  private values: Image = new Map()
  private sorted: SortedKeys | undefined
  /** Which disk is in the slot. Undefined for one that has never been used. */
  private serial: number | undefined
  private serials = 0
  /** What each unsynced path has held before, since it was last synced. */
  private readonly unsynced = new Map<string, Array<string | undefined>>()

  /** What is there, whether or not it can be read. */
  peek (path: string): Uint8Array | undefined {
    const stored = this.values.get(path)
    if (stored === undefined) return undefined
    const { buffer, byteOffset, length } = Buffer.from(stored, 'latin1')
    return new Uint8Array(buffer, byteOffset, length)
  }

  paths (): string[] {
    return [...this.values.keys()]
  }

  async get (path: string): Promise<Uint8Array | undefined> {
    if (this.failsReads) throw new DiskFault('EMFILE: too many open files')
    if (this.unreadable.has(path)) throw new DiskFault('EIO: i/o error')
    return this.peek(path)
  }

  async * scan (prefix: string): AsyncIterable<{ key: string, value: Uint8Array }> {
    for await (const key of this.keys(prefix)) {
      const value = await this.get(key)
      if (value !== undefined) yield { key, value }
    }
  }

  async range (from: string, to: string, limit: number): Promise<Stored[]> {
    const keys = (this.sorted ??= new SortedKeys(this.values.keys())).range(from, to, limit)
    if (this.failsReads) throw new DiskFault('EMFILE: too many open files')
    if (keys.some(key => this.unreadable.has(key))) throw new DiskFault('EIO: i/o error')
    return keys.map(key => ({ key, value: this.peek(key) ?? new Uint8Array(0) }))
  }

  async volume (): Promise<string | undefined> {
    return this.serial?.toString()
  }

  async mount (): Promise<void> {
    if (!this.readOnly) this.serial ??= ++this.serials
  }

  async * keys (prefix: string): AsyncIterable<string> {
    if (this.failsReads) throw new DiskFault('EMFILE: too many open files')
    yield * this.paths().filter(path => path.startsWith(prefix))
  }

  async write (changes: Change[]): Promise<void> {
    for (const { key, value } of changes) {
      if (this.readOnly) throw new DiskFault('EROFS: read-only file system')
      if (this.full && value !== undefined) throw new DiskFault('ENOSPC: no space left on device')
      this.unsynced.set(key, [...this.unsynced.get(key) ?? [], this.values.get(key)])
      this.set(key, value === undefined ? undefined : Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1'))
      this.unreadable.delete(key)
    }
  }

  async sync (paths: string[]): Promise<void> {
    for (const path of paths) this.unsynced.delete(path)
  }

  async room (): Promise<number> {
    return this.full && this.admitsFull ? 0 : Infinity
  }

  /** Each unsynced path keeps its last write, falls back to any earlier one, or is left with a part. */
  cutPower (random: SeededRandom): void {
    for (const [path, earlier] of this.unsynced) {
      const last = this.values.get(path)
      this.set(path, random.pick([last, random.pick(earlier), last?.slice(0, random.below(last.length))]))
    }
    this.unsynced.clear()
  }

  flipBit (path: string, random: SeededRandom): void {
    const stored = this.values.get(path) ?? ''
    if (stored === '') return
    const at = random.below(stored.length)
    this.set(path, stored.slice(0, at) + String.fromCharCode(stored.charCodeAt(at) ^ (1 << random.below(8))) + stored.slice(at + 1))
  }

  image (): Image {
    return new Map(this.values)
  }

  /** Becomes a sound disk: an empty one, or one with a backup on it. */
  replace (image: Image = new Map()): void {
    this.full = this.readOnly = false
    this.unreadable.clear()
    this.unsynced.clear()
    this.values = new Map(image)
    this.sorted = undefined
    this.serial = image.size > 0 ? ++this.serials : undefined
  }

  /** Leaves an empty folder in its place. Returns what brings it back, and hides what was written there meanwhile. */
  unmount (): () => void {
    const { values, serial } = this
    this.replace()
    return () => {
      this.replace(values)
      this.serial = serial
    }
  }

  private set (path: string, value: string | undefined): void {
    this.sorted?.set(path, value !== undefined)
    if (value === undefined) this.values.delete(path)
    else this.values.set(path, value)
  }
}
