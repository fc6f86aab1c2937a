interface Waiter {
  start(): void
  next: Waiter | undefined
}

/** Runs a bounded number of tasks at once. Sources take turns, and each one's tasks start in their order. Callers bound the queue, by `waiting` if need be. */
export class Semaphore {
  waiting = 0
  /** The source whose turn is next comes first. */
  private readonly lines = new Map<string, { first: Waiter, last: Waiter }>()

  constructor (private free: number) {}

  async run<T> (task: () => Promise<T>, source: string = ''): Promise<T> {
    if (this.free > 0) this.free--
    else await new Promise<void>(resolve => this.enqueue({ start: resolve, next: undefined }, source))
    try {
      return await task()
    } finally {
      this.release()
    }
  }

  private enqueue (waiter: Waiter, source: string): void {
    const line = this.lines.get(source)
    if (line === undefined) this.lines.set(source, { first: waiter, last: waiter })
    else line.last = line.last.next = waiter
    this.waiting++
  }

  private release (): void {
    const [turn] = this.lines
    if (turn === undefined) {
      this.free++
      return
    }
    const [source, { first, last }] = turn
    this.lines.delete(source)
    if (first.next !== undefined) this.lines.set(source, { first: first.next, last })
    this.waiting--
    first.start()
  }
}
