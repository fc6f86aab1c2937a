import { formatPercent, shortId } from '../format.ts'
import { set, setText, svg } from './dom.ts'
import { Eased } from './eased.ts'
import { RADIUS, curve, polar, spoke } from './geometry.ts'
import type { RingNode } from './ring-nodes.ts'

const TONES = 4

export interface Placement {
  from: number
  to: number
  radiusAt(turn: number): number
  width: number
  isProvider: boolean
}

/** One node in the drawing: a dot at its position, and a strip for its segment. */
export class Shingle {
  readonly element = svg('g')
  readonly #title = svg('title')
  readonly #face = svg('path', { class: 'face' })
  readonly #stem = svg('path', { class: 'stem' })
  readonly #dot = svg('circle', { class: 'dot' })
  readonly segment: Eased
  /** Rises to 1 as the node arrives, and falls to 0 once it is gone. */
  readonly presence: Eased
  node: RingNode
  gone = false

  constructor (node: RingNode, arrives: boolean, isButton: boolean) {
    this.node = node
    this.segment = new Eased(arrives ? 0 : node.segment)
    this.presence = new Eased(arrives ? 0 : 1)
    set(this.element, { 'data-peer': node.id }).append(this.#title, this.#stem, this.#face, this.#dot)
    if (isButton) set(this.element, { role: 'button', tabindex: -1, 'aria-label': `Crash ${shortId(node.id)}` })
  }

  /** From a place on the screen to its dot, in pixels. */
  distanceTo (x: number, y: number): number {
    const { left, top, width, height } = this.#dot.getBoundingClientRect()
    return Math.hypot(left + width / 2 - x, top + height / 2 - y)
  }

  /** Takes the node's new state, or undefined if it is gone. */
  update (node: RingNode | undefined): void {
    this.node = node ?? this.node
    this.gone = node === undefined
    this.segment.moveTo(this.node.segment)
    this.presence.moveTo(this.gone ? 0 : 1)
  }

  draw ({ from, to, radiusAt, width, isProvider }: Placement): void {
    const { id, role, suspect, position, segment } = this.node
    const marks = Object.entries({ suspect, gone: this.gone, provider: isProvider }).filter(([, on]) => on).map(([mark]) => mark)
    const [cx, cy] = polar(from, RADIUS.nodes)
    set(this.element, { class: ['shingle', role, `tone-${id.charCodeAt(id.length - 1) % TONES}`, ...marks].join(' '), opacity: this.presence.value })
    set(this.#face, { d: to > from ? curve(from, to, radiusAt) : '', 'stroke-width': width })
    set(this.#stem, { d: to > from ? spoke(from, RADIUS.nodes, radiusAt(from)) : '' })
    set(this.#dot, { cx, cy, r: role === 'self' ? 11 : 7.5 })
    setText(this.#title, `${role === 'self' ? 'This node' : shortId(id)}: ${formatPercent(segment)} of the ring, from ${position.toFixed(3)}`)
  }
}
