import { byId, set } from './dom.ts'
import type { Shingle } from './shingle.ts'

/** A finger's reach. Dots are far smaller on a phone, and may lie on top of each other. */
const REACH_PX = 24

const STEPS: Partial<Record<string, number>> = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }

/** In the demo, a node is pressed by a click near its dot or on its strip, or from the keyboard. All of them are one tab stop, with arrows between. */
export class RingControls {
  #shingles: Shingle[] = []
  #current: Shingle | undefined

  constructor (onPress: (id: string) => void) {
    byId('ring').addEventListener('click', ({ clientX, clientY, target }) => {
      const near = this.#shingles.map(shingle => ({ shingle, px: shingle.distanceTo(clientX, clientY) })).filter(({ px }) => px <= REACH_PX)
      const pressed = near.sort((a, b) => a.px - b.px).at(0)?.shingle ?? this.#holding(target)
      if (pressed !== undefined) onPress(pressed.node.id)
    })
    byId('ring').addEventListener('keydown', event => {
      const [focused, step] = [this.#holding(event.target), STEPS[event.key]]
      if (focused === undefined || (step === undefined && event.key !== 'Enter' && event.key !== ' ')) return
      event.preventDefault()
      // A key that is held down must not crash one node after another.
      if (step === undefined && event.repeat) return
      if (step === undefined) onPress(focused.node.id)
      this.#rest(this.#shingles.at((this.#shingles.indexOf(focused) + (step ?? 1)) % this.#shingles.length))?.focus()
    })
  }

  /** Takes those that can be pressed now. */
  update (shingles: Shingle[]): void {
    this.#shingles = shingles.toSorted((a, b) => a.node.position - b.node.position)
    if (this.#current === undefined || this.#current.gone) this.#rest(this.#shingles.at(0))
  }

  #holding (target: EventTarget | null): Shingle | undefined {
    return this.#shingles.find(({ element }) => element.contains(target as Node))
  }

  /** Moves the tab stop. */
  #rest (shingle: Shingle | undefined): SVGElement | undefined {
    if (this.#current !== undefined) set(this.#current.element, { tabindex: -1 })
    this.#current = shingle
    return shingle && set(shingle.element, { tabindex: 0 })
  }
}
