import type { Answer } from '../api-types.ts'
import { formatDuration } from '../format.ts'
import { svg } from './dom.ts'
import { RADIUS, chord, polar, spoke } from './geometry.ts'
import type { Lens } from './geometry.ts'

function drawPath ({ path }: Answer, origin: number, lens: Lens, isFirst: boolean): SVGElement[] {
  return path.flatMap((hop, index) => {
    const { d, middle } = chord(lens.turn(index === 0 ? origin : path[index - 1].position), lens.turn(hop.position), isFirst ? 26 : 0)
    if (!isFirst) return [svg('path', { class: 'side-hop', d })]
    return [
      svg('path', { class: 'hop', d, 'marker-end': 'url(#arrow)' }),
      svg('g', { transform: `translate(${middle})` }, svg('g', { class: 'hop-label' },
        svg('rect', { x: -82, y: -19, width: 164, height: 38, rx: 19 }),
        svg('text', {}, `hop ${index + 1}, ${formatDuration(hop.durationMs)}`)
      ))
    ]
  })
}

/** A lookup's hops, and a spoke at its key with a mark where it crosses each holder's segment. The first path stands out. */
export function drawLookup (answers: Answer[], origin: number, lens: Lens, holderRadii: number[]): SVGElement[] {
  if (answers.length === 0) return []
  const turn = lens.turn(answers[0].point)
  const circle = (className: string, radius: number, r: number): SVGElement => {
    const [cx, cy] = polar(turn, radius)
    return svg('circle', { class: className, cx, cy, r })
  }
  const [x, y] = polar(turn, RADIUS.labels - 4)
  return [
    ...answers.map((answer, index) => drawPath(answer, origin, lens, index === 0)).reverse().flat(),
    svg('path', { class: 'key-spoke', d: spoke(turn, RADIUS.nodes, RADIUS.labels) }),
    ...holderRadii.map(radius => circle('holder', radius, 4.5)),
    circle('key', RADIUS.labels - 4, 23),
    svg('text', { class: 'key-label', x, y }, 'key')
  ]
}
