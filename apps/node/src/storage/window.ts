/** Runs tasks side by side, up to a total weight. After a failure it starts no more. */
export class Window {
  readonly #running = new Set<Promise<void>>()
  readonly #failures: unknown[] = []
  #room: number
  #wake = (): void => {}

  constructor (room: number) {
    this.#room = room
  }

  /** Resolves once the task has started. One caller at a time. */
  async start (task: () => Promise<unknown>, weight: number = 1): Promise<void> {
    while (weight > this.#room && this.#running.size > 0) await new Promise<void>(resolve => { this.#wake = resolve })
    if (this.#failures.length > 0) throw this.#failures[0]
    this.#room -= weight
    const running: Promise<void> = task().catch((error: unknown) => this.#failures.push(error)).then(() => {
      this.#running.delete(running)
      this.#room += weight
      this.#wake()
    })
    this.#running.add(running)
  }

  /** Runs `feed`, which starts the tasks. It ends, well or badly, only when they all have. */
  async fedBy<T> (feed: (start: Window['start']) => Promise<T>): Promise<T> {
    const result = await feed(this.start.bind(this)).finally(async () => await Promise.all(this.#running))
    if (this.#failures.length > 0) throw this.#failures[0]
    return result
  }
}
