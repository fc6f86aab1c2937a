import { RING, distance, isPoint, wrap } from './point.ts'
import type { Arc } from '../wire/messages.ts'

export const WHOLE_RING: Arc = { start: 0, length: RING }

export function isArc (arc: Arc | undefined): arc is Arc {
  return arc !== undefined && isPoint(arc.start) && arc.length >= 0 && arc.length <= RING
}

export function contains (arc: Arc, point: number): boolean {
  return distance(arc.start, point) < arc.length
}

/** What two arcs share: long ones can overlap at both ends. */
export function overlaps (a: Arc, b: Arc): Arc[] {
  if (a.length === 0 || b.length === 0) return []
  if (a.length === RING) return [b]
  if (b.length === RING) return [a]
  const shared: Arc[] = []
  if (contains(a, b.start)) shared.push({ start: b.start, length: Math.min(b.length, a.length - distance(a.start, b.start)) })
  if (a.start !== b.start && contains(b, a.start)) shared.push({ start: a.start, length: Math.min(a.length, b.length - distance(b.start, a.start)) })
  return shared
}

/** Part `i` of `count` starts `⌊length / count⌋ · i` in, and the last takes the remainder. */
export function split (arc: Arc, count: number): Arc[] {
  const step = Math.floor(arc.length / count)
  return Array.from({ length: count }, (_, i) => ({
    start: wrap(arc.start + i * step),
    length: i === count - 1 ? arc.length - i * step : step
  }))
}
