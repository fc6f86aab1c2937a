// Where things lie in the ring's drawing. Points run from 0 to 1, clockwise from the top.

export const RADIUS = { nodes: 248, inner: 274, outer: 430, rim: 452, labels: 480 }

/** A node's neighbourhood, three segments long, is drawn at least this large. */
const NEIGHBOURHOOD_SHARE = 0.45

/** A strip rises over the next one within this share of the ring. */
const RISE_TURNS = 0.2

export interface Arc {
  position: number
  segment: number
}

/** Maps points to turns of the drawing. It rises steadily, by one turn for each lap. */
export interface Lens {
  turn(point: number): number
  magnification: number
}

export const FLAT: Lens = { turn: point => point, magnification: 1 }

const wrap = (point: number): number => point - Math.floor(point)

export function covers ({ position, segment }: Arc, point: number): boolean {
  return wrap(point - position) < segment
}

/** In a large network a segment is a sliver, so the stretch around this node is magnified and the rest squeezed. */
export function lensFor ({ position, segment }: Arc): Lens {
  const width = 3 * segment
  if (width === 0 || width >= NEIGHBOURHOOD_SHARE) return FLAT
  const start = position - segment
  const startTurn = position - NEIGHBOURHOOD_SHARE / 3
  const magnification = NEIGHBOURHOOD_SHARE / width
  return {
    magnification,
    turn (point) {
      const along = wrap(point - start)
      const drawn = along < width ? along * magnification : 1 - (1 - along) * (1 - NEIGHBOURHOOD_SHARE) / (1 - width)
      return startTurn + Math.floor(point - start) + drawn
    }
  }
}

export function polar (turn: number, radius: number): [x: number, y: number] {
  const angle = 2 * Math.PI * turn
  return [Math.round(10 * radius * Math.sin(angle)) / 10, Math.round(-10 * radius * Math.cos(angle)) / 10]
}

export function spoke (turn: number, fromRadius: number, toRadius: number): string {
  return `M${polar(turn, fromRadius)}L${polar(turn, toRadius)}`
}

export function curve (fromTurn: number, toTurn: number, radiusAt: (turn: number) => number): string {
  const steps = Math.max(4, Math.ceil(240 * (toTurn - fromTurn)))
  const turns = Array.from({ length: steps + 1 }, (_, step) => fromTurn + (toTurn - fromTurn) * step / steps)
  return `M${turns.map(turn => polar(turn, radiusAt(turn))).join('L')}`
}

/** Goes from 0 to 1, gently at both ends. */
export function ease (share: number): number {
  const within = Math.min(1, Math.max(0, share))
  return within * within * (3 - 2 * within)
}

interface Strip {
  from: number
  weight: number
}

/**
 * How many strips lie under this one at a turn. As on a roof, each segment rises over those that start after it.
 * So no strip hides another, and a spoke crosses exactly the cover of its point.
 */
export function layerOf (strip: Strip, turn: number, all: Strip[]): number {
  let layer = 0
  for (const other of all) {
    if (other !== strip) layer += other.weight * ease(1 + (turn - strip.from - wrap(other.from - strip.from)) / RISE_TURNS)
  }
  return layer
}

/** A curve between two nodes, inside the ring. It stops `gap` short of its end, to leave room for an arrowhead. */
export function chord (fromTurn: number, toTurn: number, gap: number = 0): { d: string, middle: [number, number] } {
  const apart = wrap(toTurn - fromTurn + 0.5) - 0.5
  const from = polar(fromTurn, RADIUS.nodes)
  const bend = polar(fromTurn + apart / 2, RADIUS.nodes * (0.62 - 1.1 * Math.abs(apart)))
  const end = polar(toTurn, RADIUS.nodes)
  const back = gap / Math.hypot(end[0] - bend[0], end[1] - bend[1])
  const to = end.map((value, axis) => value + back * (bend[axis] - value))
  const halfway = (axis: number): number => (from[axis] + 2 * bend[axis] + to[axis]) / 4
  return { d: `M${from}Q${bend} ${to}`, middle: [halfway(0), halfway(1)] }
}

/** Cuts the ring wherever a segment starts or ends, and counts the holders of each piece. */
export function coverDepths (arcs: Arc[]): Array<{ from: number, to: number, holders: number }> {
  const cuts = [...new Set([0, 1, ...arcs.flatMap(({ position, segment }) => [position, wrap(position + segment)])])].sort((a, b) => a - b)
  return cuts.slice(1)
    .map((to, index) => ({ from: cuts[index], to, holders: arcs.filter(arc => covers(arc, (cuts[index] + to) / 2)).length }))
    // One segment often ends where another starts, give or take a rounding error.
    .filter(({ from, to }) => to - from > 1e-9)
}
