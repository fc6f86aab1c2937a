import { note } from '../cli/output.ts'
import type { Progress } from '../cli/progress.ts'
import { quote } from '../errors.ts'

const MAX_KEPT = 10_000

export interface SkipReport {
  skipped: number
  /** The first of them. */
  skips: Array<{ path: string, why: string }>
}

/** What an `add` or a `get` leaves out. Each is named at once. */
export class Skips {
  skipped = 0
  readonly #first: SkipReport['skips'] = []
  readonly #progress: Progress

  constructor (progress: Progress) {
    this.#progress = progress
  }

  add (path: string, why: string): void {
    if (++this.skipped <= MAX_KEPT) this.#first.push({ path, why })
    this.#progress.clear()
    note(`Left out ${quote(path)}: ${why}`)
  }

  report (): SkipReport {
    return { skipped: this.skipped, skips: this.#first }
  }
}
