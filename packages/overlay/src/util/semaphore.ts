/** Runs a bounded number of tasks at once, in the order asked. Callers bound the queue, by `waiting` if need be. */
export class Semaphore {
  private queue: Array<() => void> = []
  private head = 0

  constructor (private free: number) {}

  get waiting (): number {
    return this.queue.length - this.head
  }

  async run<T> (task: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--
    else await new Promise<void>(resolve => this.queue.push(resolve))
    try {
      return await task()
    } finally {
      this.release()
    }
  }

  private release (): void {
    if (this.waiting === 0) {
      this.free++
      return
    }
    this.queue[this.head++]()
    if (this.head * 2 >= this.queue.length) {
      this.queue = this.queue.slice(this.head)
      this.head = 0
    }
  }
}
