import type { Scale } from '../ring/scale.ts'

/** A little over half: with a fifth of all nodes lying, that many liars share a cover about once in a thousand. */
const QUORUM_SHARE = 0.6

/** A cover that is thinner than `q` suggests is believed out to this many `q`, if nearly all of it signs. */
const THIN_REACH = 1.75

/** How many servers should cover a point. */
export function coverSize (scale: Scale): number {
  return Math.min(scale.replication, scale.size)
}

/**
 * Whether signers this far before a point are enough of its cover. They must
 * also be spread over its span, which identities made to sit next to the key
 * are not. Members that lack the namespace count in no majority.
 */
export function isQuorum (distances: readonly number[], scale: Scale, abstaining: number): boolean {
  const members = Math.max(1, coverSize(scale) - abstaining)
  const needed = Math.ceil(members * QUORUM_SHARE)
  if (distances.length < needed) return false
  // So few servers fall unevenly, and all are neighbours who would notice a missing record.
  if (scale.size <= 2 * scale.replication) return true
  const count = (from: number, to: number): number => distances.filter(away => away >= from * scale.reach && away < to * scale.reach).length
  if (count(1 / 3, THIN_REACH) < Math.ceil(needed / 4)) return false
  return count(0, 1) >= needed || count(0, THIN_REACH) >= Math.max(needed, members - 1)
}
