import { ease } from './geometry.ts'

const CHANGE_MS = matchMedia('(prefers-reduced-motion: reduce)').matches ? 1 : 1400

/** A number that moves to each new value gradually, so that the eye can follow a change that took the network a millisecond. */
export class Eased {
  #from: number
  #to: number
  #changedAt = 0
  /** As of the last `advance`. */
  value: number

  constructor (value: number) {
    this.value = this.#from = this.#to = value
  }

  moveTo (target: number): void {
    if (target === this.#to) return
    this.#from = this.value
    this.#to = target
    this.#changedAt = performance.now()
  }

  /** Returns whether it has further to go. */
  advance (): boolean {
    const done = (performance.now() - this.#changedAt) / CHANGE_MS
    this.value = done >= 1 ? this.#to : this.#from + (this.#to - this.#from) * ease(done)
    return this.value !== this.#to
  }
}
