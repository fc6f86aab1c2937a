import type { Progress } from '../cli/progress.ts'
import { formatBytes } from '../format.ts'

/** Shows how many bytes have been moved, and how fast. */
export class Transfer {
  readonly #startedAt = performance.now()
  readonly #verb: string
  /** 0 if it is not known. */
  readonly #total: number
  readonly #progress: Progress
  #done = 0

  constructor (verb: string, total: number, progress: Progress) {
    this.#verb = verb
    this.#total = total
    this.#progress = progress
  }

  reach (bytes: number): void {
    const [total, done] = [this.#total, this.#total > 0 ? Math.min(bytes, this.#total) : bytes]
    const perSecond = 1000 * done / Math.max(1, performance.now() - this.#startedAt)
    const share = total > 0 ? ` of ${formatBytes(total)} (${Math.floor(100 * done / total)}%)` : ''
    this.#done = bytes
    this.#progress.update(`${this.#verb}: ${formatBytes(done)}${share}, ${formatBytes(perSecond)}/s`)
  }

  async * counted (chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      yield chunk
      this.reach(this.#done + chunk.length)
    }
  }
}
