import { READ_VERDICT_BYTES, isAbstention } from '../records/attestation.ts'
import { isQuorum } from '../records/quorum.ts'
import { Outcome } from '../records/record.ts'
import { distance, wrap } from '../ring/point.ts'
import { mapKey } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { Operation, Poll } from '../wire/messages.ts'
import type { Scale } from '../ring/scale.ts'
import type { Attestation, Query } from '../wire/messages.ts'

/** How long members that seem silent are waited for, when no other has answered. */
export const LAST_HOPE_MS = 3 * SECOND_MS

export interface PollProgress {
  /** Another member has answered, or the asker is asking some itself. */
  heardFromOthers: boolean
  /** Every member that has yet to answer has missed a reply. */
  allSuspect: boolean
  /** Even a slow member should have answered by now. */
  overdue: boolean
  waitedMs: number
}

/** Whether to stop waiting for the members that have not answered. */
export function hasStalled ({ heardFromOthers, allSuspect, overdue, waitedMs }: PollProgress): boolean {
  return heardFromOthers ? overdue || allSuspect : overdue && waitedMs >= LAST_HOPE_MS
}

export interface Vote {
  position: number
  verdict: Uint8Array
  /** It is the asker's own, which alone shows the asker nothing. */
  isAskers: boolean
}

/** The sets of votes that could each settle the query: all that stored a whole write, or those that read the same. */
function agreeing ({ operation }: Query, votes: Vote[]): Vote[][] {
  if (operation === Operation.write) return [votes.filter(({ verdict }) => verdict.every(outcome => outcome === Outcome.stored))]
  const cast = votes.filter(({ verdict }) => !isAbstention(verdict))
  return [...groupBy(cast, ({ verdict }) => mapKey(verdict.subarray(0, READ_VERDICT_BYTES))).values()]
}

/** Whether the asker will be content with these votes, so that the rest need not be waited for. */
export function isEnough (query: Query, votes: Vote[], scale: Scale): boolean {
  if (query.poll === Poll.all) return false
  const groups = agreeing(query, votes).filter(group => group.some(({ isAskers }) => !isAskers))
  if (query.poll === Poll.one) return groups.length > 0
  const ends = [query.point, wrap(query.point + query.span)]
  const isQuorumAt = (group: Vote[], point: number): boolean => isQuorum(group.map(({ position }) => distance(position, point)), scale, 0)
  return groups.some(group => ends.every(point => isQuorumAt(group, point)))
}

/** Of a signature and its key together. */
const MAX_PROOF_BYTES = 4096
const SIGNER_BYTES = 128

/** The first attestations that fit, without any that a member has padded to crowd out the others. */
export function attestationsWithin (attestations: Attestation[], longestVerdict: number, roomBytes: number): Attestation[] {
  return attestations.filter(({ verdict, signature, publicKey }) => {
    const proofBytes = signature.length + (publicKey?.length ?? 0)
    if (verdict.length > longestVerdict || proofBytes > MAX_PROOF_BYTES) return false
    roomBytes -= SIGNER_BYTES + verdict.length + proofBytes
    return roomBytes > 0
  })
}
