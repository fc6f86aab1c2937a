/** Lets only so many tasks run at once. The rest wait in order. */
export class Gate {
  private readonly queue = new Set<() => void>()

  constructor (private places: number) {}

  get waiting (): number {
    return this.queue.size
  }

  async pass<T> (task: () => Promise<T>): Promise<T> {
    if (this.places > 0) this.places--
    else await new Promise<void>(resolve => this.queue.add(resolve))
    try {
      return await task()
    } finally {
      const [next] = this.queue
      if (this.queue.delete(next)) next()
      else this.places++
    }
  }
}
