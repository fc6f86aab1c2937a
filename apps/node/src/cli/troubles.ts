import { note } from './output.ts'
import type { Progress } from './progress.ts'

const MAX_SHOWN = 20
const MAX_IN_JSON = 10_000

/** Things that went wrong: the first few shown at once, more kept for `--json`, and all counted. */
export class Troubles<T> {
  count = 0
  readonly kept: T[] = []
  readonly #progress: Progress

  constructor (progress: Progress) {
    this.#progress = progress
  }

  add (trouble: T, message: string): void {
    if (++this.count <= MAX_IN_JSON) this.kept.push(trouble)
    if (this.count > MAX_SHOWN) return
    this.#progress.clear()
    note(message)
  }
}
