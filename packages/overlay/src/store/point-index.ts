import { RING, distance, wrap } from '../ring/point.ts'
import { PRINT_RANGE } from '../util/bytes.ts'
import { lowerBound } from '../util/lists.ts'
import type { Arc } from '../wire/messages.ts'

const MAX_CHUNK = 512

/** Parallel arrays of plain numbers take 24 bytes a point, where objects would take about 100. */
interface Chunk {
  points: number[]
  prints: number[]
  marks: number[]
  sum: number
}

/** The occupied points of the ring in order, each with a fingerprint and one number of its owner's choice. */
export class PointIndex {
  size = 0
  private readonly chunks: Chunk[] = []

  /** 0 if the point is empty. */
  print (point: number): number {
    const chunk = this.chunks[this.chunkFor(point)]
    if (chunk === undefined) return 0
    const at = lowerBound(chunk.points, point)
    return chunk.points[at] === point ? chunk.prints[at] : 0
  }

  /** A print of 0 empties the point. */
  set (point: number, print: number, mark: number): void {
    if (this.chunks.length === 0) this.chunks.push({ points: [], prints: [], marks: [], sum: 0 })
    const number = this.chunkFor(point)
    const chunk = this.chunks[number]
    const at = lowerBound(chunk.points, point)
    const present = Number(chunk.points[at] === point)
    chunk.sum = (chunk.sum + PRINT_RANGE - (present === 1 ? chunk.prints[at] : 0) + print) % PRINT_RANGE
    this.size += Number(print !== 0) - present
    if (print === 0) {
      for (const column of [chunk.points, chunk.prints, chunk.marks]) column.splice(at, present)
    } else {
      chunk.points.splice(at, present, point)
      chunk.prints.splice(at, present, print)
      chunk.marks.splice(at, present, mark)
    }
    if (chunk.points.length === 0) this.chunks.splice(number, 1)
    else if (chunk.points.length > MAX_CHUNK) this.chunks.splice(number, 1, slice(chunk, 0, MAX_CHUNK / 2), slice(chunk, MAX_CHUNK / 2, MAX_CHUNK + 1))
  }

  /** A digest of the arc. It costs one addition for each few hundred points. */
  sum (arc: Arc): number {
    let sum = 0
    this.visit(arc, (chunk, from, to) => {
      if (to - from === chunk.points.length) sum += chunk.sum
      else for (let i = from; i < to; i++) sum = reduced(sum + chunk.prints[i])
      sum = reduced(sum)
      return true
    })
    return sum
  }

  /** The first points of the arc, clockwise, whose marks pass. */
  list (arc: Arc, limit: number, passes?: (mark: number) => boolean): number[] {
    const points: number[] = []
    this.visit(arc, (chunk, from, to) => {
      for (let i = from; i < to && points.length < limit; i++) {
        if (passes?.(chunk.marks[i]) !== false) points.push(chunk.points[i])
      }
      return points.length < limit
    })
    return points
  }

  /** Stretches of at most this length that hold all the points of the arc between them. Each starts at a point. */
  stretches (arc: Arc, longest: number): Arc[] {
    const stretches: Arc[] = []
    for (let offset = 0; offset < arc.length;) {
      const start = this.list({ start: wrap(arc.start + offset), length: arc.length - offset }, 1).at(0)
      if (start === undefined) break
      const length = Math.min(longest, arc.length - distance(arc.start, start))
      stretches.push({ start, length })
      offset = distance(arc.start, start) + length
    }
    return stretches
  }

  private visit ({ start, length }: Arc, visitor: (chunk: Chunk, from: number, to: number) => boolean): void {
    if (this.size === 0) return
    const end = start + length
    if (this.visitRange(start, Math.min(end, RING), visitor) && end > RING) this.visitRange(0, end - RING, visitor)
  }

  private visitRange (start: number, end: number, visitor: (chunk: Chunk, from: number, to: number) => boolean): boolean {
    for (let number = this.chunkFor(start); number < this.chunks.length; number++) {
      const { points } = this.chunks[number]
      if (points[0] >= end) break
      const from = points[0] >= start ? 0 : lowerBound(points, start)
      const to = points[points.length - 1] < end ? points.length : lowerBound(points, end)
      if (!visitor(this.chunks[number], from, to)) return false
    }
    return true
  }

  private chunkFor (point: number): number {
    let [low, high] = [0, this.chunks.length - 1]
    while (low < high) {
      const middle = (low + high + 1) >>> 1
      if (this.chunks[middle].points[0] > point) high = middle - 1
      else low = middle
    }
    return low
  }
}

function reduced (sum: number): number {
  return sum >= PRINT_RANGE ? sum - PRINT_RANGE : sum
}

function slice (chunk: Chunk, from: number, to: number): Chunk {
  const prints = chunk.prints.slice(from, to)
  return { points: chunk.points.slice(from, to), prints, marks: chunk.marks.slice(from, to), sum: prints.reduce((sum, print) => reduced(sum + print), 0) }
}
