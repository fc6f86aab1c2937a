// Every rule for how much of a cover is enough.
import { isOneNeighbourhood } from '../ring/scale.ts'
import type { Scale } from '../ring/scale.ts'

/** The least share of a cover that acknowledges a write. */
const WRITE_SHARE = 0.6
/** Up to this many members, chance makes a cover thin so often that we must allow for it. */
const SMALL_COVER = 12
/** A small cover that is thinner than `q` suggests is believed out to this many `q`, if nearly all of it signs. */
const THIN_REACH = 1.75

/** How many servers should cover a point. */
function usualCover (scale: Scale): number {
  return Math.min(scale.replication, scale.size)
}

export function isMajority (members: number, scale: Scale): boolean {
  return members > usualCover(scale) / 2
}

/** Honest covers vary in size, but not this much: identities have been made to sit at the key. */
export function isCrowd (members: number, scale: Scale): boolean {
  return members > 2 * usualCover(scale)
}

/** Whether so many are half of the members that a path has named. A crowd among those does not raise the bar. */
export function isHalfOfNamed (members: number, named: number, scale: Scale): boolean {
  return named > 0 && members >= Math.min(named, usualCover(scale)) / 2
}

/** Whether enough members stand behind a vote for it to count. Those that abstain are left out. */
export function isEnoughForVote (members: number, abstaining: number, scale: Scale): boolean {
  return members >= (usualCover(scale) - abstaining) / 3
}

/** Of a cover with so many members, how many an acknowledged write may not have reached yet. */
export function unreachedByWrite (members: number, scale: Scale): number {
  return members - Math.ceil(WRITE_SHARE * usualCover(scale))
}

/**
 * Three fifths of a small cover, rising to three quarters of a large one. Liars
 * that sit in a cover can sign for it together, and with a bare majority half of
 * the nodes could swallow four writes in ten.
 */
export function quorumOf (members: number): number {
  return Math.max(Math.ceil(members * WRITE_SHARE), Math.min(members - 4, Math.ceil(members * 0.75)))
}

/**
 * Whether signers this far before a point are enough of its cover. They must
 * also be spread over its span, which identities made to sit next to the key
 * are not. Members that lack the namespace count in no majority.
 */
export function isQuorum (distances: readonly number[], scale: Scale, abstaining: number): boolean {
  const members = Math.max(1, usualCover(scale) - abstaining)
  const needed = quorumOf(members)
  if (distances.length < needed) return false
  // So few servers fall unevenly, and all are neighbours who would notice a missing record.
  if (isOneNeighbourhood(scale)) return true
  const count = (from: number, to: number): number => distances.filter(away => away >= from * scale.reach && away < to * scale.reach).length
  if (count(1 / 3, THIN_REACH) < Math.ceil(needed / 4)) return false
  return count(0, 1) >= needed || (members <= SMALL_COVER && count(0, THIN_REACH) >= Math.max(needed, members - 1))
}

/** Whether a writer is content with these receipts: a quorum, or most of the cover wherever they sit. Its roll call guards it against made-up signers. */
export function sufficeForWrite (distances: readonly number[], scale: Scale, abstaining: number): boolean {
  return distances.length > WRITE_SHARE * usualCover(scale) || isQuorum(distances, scale, abstaining)
}
