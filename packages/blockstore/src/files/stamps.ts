// All that an add writes is stamped from its id, not by a clock. So its later states win over its earlier ones, whoever writes them and whenever.
import { addClaimant, beganAt } from '../claims/claimants.ts'
import type { Word } from '../client/writer.ts'

/** How far above the add's own time each state is stamped. Those below `whole` are for its progress. */
export const STEPS = { whole: 1_000_000, removing: 1_000_001, released: 1_000_002 }

export const claimOf = (id: string): Word[] => [{ by: addClaimant(id), stamp: beganAt(id) }]

/** Stamped no earlier than now, as a release is forgotten by its age. */
export function releaseOf (id: string, now: number, by: string = addClaimant(id)): Word {
  return { by, stamp: Math.max(now, beganAt(id) + STEPS.released), released: true }
}
