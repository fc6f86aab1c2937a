/** A set of strings that can give a range of them. */
export class SortedKeys {
  private readonly keys: string[]

  constructor (keys: Iterable<string> = []) {
    this.keys = [...keys].sort()
  }

  set (key: string, isPresent: boolean): void {
    const at = this.placeOf(key)
    if (isPresent && this.keys[at] !== key) this.keys.splice(at, 0, key)
    if (!isPresent && this.keys[at] === key) this.keys.splice(at, 1)
  }

  range (from: string, to: string, limit: number): string[] {
    const start = this.placeOf(from)
    return this.keys.slice(start, Math.min(start + limit, this.placeOf(to)))
  }

  private placeOf (key: string): number {
    return firstAtLeast(this.keys, key)
  }
}

/** Where a value is in a sorted list, or would go. */
export function firstAtLeast<T> (sorted: ArrayLike<T>, value: T): number {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (sorted[middle] < value) low = middle + 1
    else high = middle
  }
  return low
}
