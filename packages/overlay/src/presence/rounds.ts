import { SECOND_MS } from '../util/time.ts'
import type { Seek } from '../wire/messages.ts'

/**
 * How long each round of a search waits for a peer's proof. Peers are sought together, so the first round is short, or
 * the silent would hold up the live. Only the last takes silence for absence.
 */
export const ROUND_WAITS_MS = [250, 750, 2500]

export const isLastRound = ({ round }: Pick<Seek, 'round'>): boolean => round === ROUND_WAITS_MS.length - 1

/** A peer with no link at its meeting point leaves notes there, none of which counts for longer than this. */
export const LONGEST_NOTE_MS = 45 * SECOND_MS

export interface Replies {
  /** The other members of the meeting point's cover that were asked. */
  asked: number
  /** Those of them that have no link to the peer, or one that stays silent. */
  absent: number
  isAbsentHere: boolean
  isLastRound: boolean
}

/** Whether a peer of which nobody has brought a proof is gone. */
export function isGone ({ asked, absent, isAbsentHere, isLastRound }: Replies): boolean {
  // Any one member may have the link. But a liar can withhold its word for ever, so in the end most will do.
  return isAbsentHere && (isLastRound ? 2 * (absent + 1) > asked + 1 : absent === asked)
}
