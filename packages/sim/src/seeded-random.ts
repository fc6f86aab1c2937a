import type { Random } from '@shingle/overlay'

/** Chris Doty-Humphrey's sfc32 generator: the same seed gives the same run. */
export class SeededRandom implements Random {
  private readonly state: Int32Array

  constructor (seed: number) {
    this.state = Int32Array.of(0x9e3779b9, Math.floor(seed / 2 ** 32), seed, 1)
    for (let i = 0; i < 16; i++) this.word()
  }

  fraction (): number {
    return (this.word() * 2 ** 21 + (this.word() >>> 11)) / 2 ** 53
  }

  bytes (length: number): Uint8Array {
    const bytes = new Uint8Array(length)
    for (let i = 0; i < length; i++) bytes[i] = this.word()
    return bytes
  }

  below (bound: number): number {
    return Math.floor(this.fraction() * bound)
  }

  pick<T> (items: readonly T[]): T {
    return items[this.below(items.length)]
  }

  /** Up to `count` distinct items, in random order. */
  sample<T> (items: readonly T[], count: number): T[] {
    const pool = [...items]
    const taken = Math.min(count, pool.length)
    for (let i = 0; i < taken; i++) {
      const j = i + this.below(pool.length - i)
      ;[pool[i], pool[j]] = [pool[j], pool[i]]
    }
    return pool.slice(0, taken)
  }

  exponential (mean: number): number {
    return -mean * Math.log(1 - this.fraction())
  }

  normal (): number {
    return Math.sqrt(this.exponential(2)) * Math.cos(2 * Math.PI * this.fraction())
  }

  /** An independent stream, so that one consumer's draws do not shift another's. */
  fork (): SeededRandom {
    return new SeededRandom(this.below(2 ** 53))
  }

  private word (): number {
    const s = this.state
    const result = (s[0] + s[1] + s[3]++) | 0
    s[0] = s[1] ^ (s[1] >>> 9)
    s[1] = s[2] + (s[2] << 3)
    s[2] = ((s[2] << 21) | (s[2] >>> 11)) + result
    return result >>> 0
  }
}
