import type { Answer } from '../api-types.ts'
import { plural } from '../format.ts'
import type { Snapshot } from './api.ts'
import { byId, setText, svg } from './dom.ts'
import { FLAT, RADIUS, chord, coverDepths, covers, curve, layerOf, lensFor, polar, spoke } from './geometry.ts'
import type { Arc, Lens } from './geometry.ts'
import { drawLookup } from './lookup-path.ts'
import { RingControls } from './ring-controls.ts'
import { ringNodesOf } from './ring-nodes.ts'
import { Shingle } from './shingle.ts'

const TICKS = 40
/** Even a few segments are drawn no thicker than this many would be. */
const MIN_LAYERS = 6

export interface DrawnLookup {
  /** The first is the path that answered. */
  answers: Answer[]
  providers: Set<string>
}

const arcOf = ({ node, segment }: Shingle): Arc => ({ position: node.position, segment: segment.value })

function drawScale (lens: Lens): SVGElement[] {
  return Array.from({ length: TICKS }, (_, index) => {
    const turn = lens.turn(index / TICKS)
    const quarter = ['0', '¼', '½', '¾'][4 * index / TICKS]
    const tick = svg('path', { class: 'tick', d: spoke(turn, RADIUS.rim + 6, RADIUS.rim + (quarter === undefined ? 10 : 15)) })
    const [x, y] = polar(turn, RADIUS.labels + 4)
    return quarter === undefined ? [tick] : [tick, svg('text', { class: 'scale', x, y }, quarter)]
  }).flat()
}

/** Only the demo sees every segment, so only it can say where a cover is thin. */
function drawCover (arcs: Arc[], wanted: number): void {
  const depths = coverDepths(arcs)
  byId('cover').replaceChildren(...depths.map(({ from, to, holders }) =>
    svg('path', { class: holders >= wanted ? 'full' : 'thin', d: curve(from, to, () => RADIUS.rim) })))
  const fewest = Math.min(...depths.map(({ holders }) => holders))
  setText(byId('ring-note'), fewest >= wanted ? `Every point has at least ${plural(fewest, 'holder')}.` : `Healing: some points have ${fewest} of ${wanted} holders.`)
}

/** The drawing of the ring: segments, jump links, and the last lookup. */
export class Ring {
  readonly #shingles = new Map<string, Shingle>()
  readonly #controls: RingControls
  #snapshot?: Snapshot
  #lookup?: DrawnLookup
  #frame = 0

  constructor (onCrash: (id: string) => void) {
    this.#controls = new RingControls(onCrash)
  }

  update (snapshot: Snapshot): void {
    const nodes = new Map(ringNodesOf(snapshot).map(node => [node.id, node]))
    for (const [id, node] of nodes) {
      const shingle = this.#shingles.get(id) ?? new Shingle(node, this.#snapshot !== undefined, snapshot.demo !== undefined)
      this.#shingles.set(id, shingle)
      const layer = byId(node.role === 'self' ? 'own-segment' : 'segments')
      if (shingle.element.parentNode !== layer) layer.append(shingle.element)
    }
    for (const [id, shingle] of this.#shingles) shingle.update(nodes.get(id))
    this.#controls.update([...this.#shingles.values()].filter(({ gone }) => !gone && snapshot.demo !== undefined))
    this.#snapshot = snapshot
    this.#redraw()
  }

  show (lookup: DrawnLookup | undefined): void {
    this.#lookup = lookup
    this.#redraw()
  }

  #redraw (): void {
    cancelAnimationFrame(this.#frame)
    this.#frame = requestAnimationFrame(() => {
      let moving = false
      for (const [id, { segment, presence, gone, element }] of this.#shingles) {
        if ([segment.advance(), presence.advance()].includes(true)) {
          moving = true
        } else if (gone) {
          element.remove()
          this.#shingles.delete(id)
        }
      }
      if (this.#snapshot !== undefined) this.#draw(this.#snapshot)
      if (moving) this.#redraw()
    })
  }

  #draw ({ status, demo }: Snapshot): void {
    const lens = demo === undefined ? lensFor(status) : FLAT
    const strips = [...this.#shingles.values()].map(shingle => ({
      shingle,
      from: lens.turn(shingle.node.position),
      to: lens.turn(shingle.node.position + shingle.segment.value),
      weight: shingle.node.segment > 0 ? shingle.presence.value : 0
    }))
    const thickness = (RADIUS.outer - RADIUS.inner) / Math.max(MIN_LAYERS, ...strips.map(strip => layerOf(strip, strip.to, strips)))
    const { answers = [], providers } = this.#lookup ?? {}
    const holderRadii: number[] = []

    for (const strip of strips) {
      const { shingle } = strip
      const radiusAt = (turn: number): number => RADIUS.inner + thickness * layerOf(strip, turn, strips)
      shingle.draw({ ...strip, radiusAt, width: 0.72 * thickness, isProvider: providers?.has(shingle.node.id) === true })
      if (answers.length > 0 && !shingle.gone && covers(arcOf(shingle), answers[0].point)) {
        holderRadii.push(radiusAt(lens.turn(answers[0].point + (answers[0].point < shingle.node.position ? 1 : 0))))
      }
    }

    const living = strips.filter(({ shingle }) => !shingle.gone)
    byId('scale').replaceChildren(...drawScale(lens))
    byId('links').replaceChildren(...living.filter(({ shingle }) => shingle.node.role === 'link').map(({ from }) =>
      svg('path', { class: 'jump-link', d: chord(lens.turn(status.position), from).d })))
    byId('lookup-path').replaceChildren(...drawLookup(answers, status.position, lens, holderRadii))
    if (demo !== undefined) drawCover(living.map(({ shingle }) => arcOf(shingle)), Math.min(status.replication, living.length))
    else setText(byId('ring-note'), lens.magnification < 1.5 ? '' : `The stretch around this node is magnified ${Math.round(lens.magnification)} times.`)
  }
}
