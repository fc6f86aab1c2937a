import { SeededRandom } from './seeded-random.ts'

/** Round trips between sites. Each node is put at one site. */
export interface Latency {
  readonly sites: number
  roundTripMs(from: number, to: number): number
}

/** Two machines at one site. */
const LOCAL_MS = 1

function fromMatrix (matrix: ReadonlyArray<ArrayLike<number>>): Latency {
  return { sites: matrix.length, roundTripMs: (from, to) => Math.max(LOCAL_MS, (matrix[from][to] + matrix[to][from]) / 2) }
}

export function uniformLatency (roundTripMs: number): Latency {
  return { sites: 1, roundTripMs: () => roundTripMs }
}

/** Sites in five regions of a plane, each with an access delay of its own. The median round trip is about 130 ms. */
export function generatedLatency (sites: number = 500): Latency {
  const random = new SeededRandom(0)
  const regions = [[0, 0], [0, 0], [60, 5], [-95, 20], [-95, 20], [-95, 20], [0, 0], [170, 60], [170, 60], [30, -150]]
  const places = Array.from({ length: sites }, () => {
    const [x, y] = random.pick(regions)
    return { x: x + 18 * random.normal(), y: y + 18 * random.normal(), accessMs: 1 + random.exponential(7) }
  })
  return fromMatrix(places.map(a => Float32Array.from(places, b => a === b ? 0 : Math.hypot(a.x - b.x, a.y - b.y) + a.accessMs + b.accessMs)))
}

/** Reads a square matrix of round trips in ms: a row on each line, with tabs, spaces, commas or semicolons between the cells. */
export function parseLatency (text: string): Latency {
  const lines = text.split(/\r\n|\r|\n/).map((line, i) => ({ number: i + 1, text: line.trim() })).filter(({ text }) => /[^\s,;]/.test(text) && !text.startsWith('#'))
  const matrix = lines.map(({ number, text }) => {
    const separator = text.includes(';') ? /\s*;\s*/ : text.includes('\t') ? / *\t */ : /\s*,\s*|\s+/
    const cells = text.replace(/[\s,;]+$/, '').split(separator).map(cell => cell.replace(/^"(.*)"$/, '$1'))
    const bad = cells.find(cell => !/^\d+(\.\d*)?(e[+-]?\d+)?$/i.test(cell))
    if (bad !== undefined) throw new Error(`line ${number}: ${JSON.stringify(bad.slice(0, 40))} is not a round trip in ms, such as 12.5`)
    if (cells.length !== lines.length) throw new Error(`line ${number} has ${cells.length} cells, but there are ${lines.length} rows: the matrix must be square, with no headers`)
    return Float32Array.from(cells, Number)
  })
  if (matrix.length < 2) throw new Error('a matrix of round trips needs at least two rows')
  return fromMatrix(matrix)
}
