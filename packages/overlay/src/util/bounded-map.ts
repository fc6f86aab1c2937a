/** A Map that forgets its longest-unwritten entries. Values need not be set for it to serve as a set. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor (private readonly capacity: number) {
    super()
  }

  override set (key: Key, value: Value): this {
    this.delete(key)
    if (this.size >= this.capacity) {
      // In bulk, because finding the oldest key walks over those deleted before it.
      let excess = Math.ceil(this.capacity / 16)
      for (const oldest of this.keys()) {
        if (excess-- === 0) break
        this.delete(oldest)
      }
    }
    return super.set(key, value)
  }
}
