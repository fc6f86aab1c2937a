/** Runs tasks that share a key one after another. A task takes all its keys at once, so none can deadlock. */
export class Locks<Key> {
  private readonly last = new Map<Key, Promise<void>>()

  async run<T> (keys: readonly Key[], task: () => Promise<T>): Promise<T> {
    let release = (): void => {}
    const mine = new Promise<void>(resolve => { release = resolve })
    const earlier = new Set<Promise<void>>()
    for (const key of keys) {
      const holder = this.last.get(key)
      if (holder !== undefined && holder !== mine) earlier.add(holder)
      this.last.set(key, mine)
    }
    try {
      if (earlier.size > 0) await Promise.all(earlier)
      return await task()
    } finally {
      for (const key of keys) {
        if (this.last.get(key) === mine) this.last.delete(key)
      }
      release()
    }
  }

  /** Resolves when the tasks that have been given so far have ended. */
  async idle (): Promise<void> {
    await Promise.all(this.last.values())
  }
}
