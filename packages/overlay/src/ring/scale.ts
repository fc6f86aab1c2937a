import { BoundedMap } from '../util/bounded-map.ts'
import { RING } from './point.ts'

/** What follows from an estimate of the network's size. */
export interface Scale {
  /** `n` */
  readonly size: number
  /** `r`: the holders that each record should have. */
  readonly replication: number
  /** `q`, in points: the least length of a segment. */
  readonly reach: number
  /** No server further than this before a point is believed to cover it by its estimate. */
  readonly farthestReach: number
}

/** Honest estimates of `n` differ by less than this, and a liar can claim no more of the ring. */
const REACH_TOLERANCE = 1.5

const usualScales = new BoundedMap<number, Scale>(2 ** 14)

export function scaleOf (size: number, fixedReplication: number | undefined): Scale {
  const known = fixedReplication === undefined ? usualScales.get(size) : undefined
  if (known !== undefined) return known
  const replication = fixedReplication ?? Math.max(8, Math.ceil(Math.log2(size)) + 4)
  const reach = Math.ceil(RING * Math.min(1, replication / size))
  const scale = { size, replication, reach, farthestReach: reach * REACH_TOLERANCE }
  if (fixedReplication === undefined) usualScales.set(size, scale)
  return scale
}

/** Servers further apart than this are never neighbours, however their views differ. */
export function vicinity ({ farthestReach }: Scale): number {
  return 2 * farthestReach
}

/** Whether the network is so small that every server is every other's neighbour. */
export function isOneNeighbourhood ({ size, replication }: Scale): boolean {
  return size <= 2 * replication
}

/** How far past its position we let a peer claim to reach. It must be sent writes that far. */
export function believedReach (ours: Scale, theirs: Scale): number {
  return Math.min(theirs.reach, ours.farthestReach)
}

/** How far a peer reaches even if its estimate has risen since we heard. Lookups are sent only that far. */
export function sureReach (ours: Scale, theirReach: number): number {
  return Math.floor(0.85 * Math.min(ours.reach, theirReach))
}
