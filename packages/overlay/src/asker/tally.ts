import { isCrowd, isQuorum, sufficeForWrite } from '../records/quorum.ts'
import { Outcome } from '../records/record.ts'
import { groupBy, groupsOf } from '../util/lists.ts'
import type { Scale } from '../ring/scale.ts'

export interface WriteResult {
  /** What most of the members that answered did with the record. `elsewhere` if none but us took it. */
  outcome: number
  /** Whether enough of the cover said so. */
  isSure: boolean
  receipts: number
}

export const NOT_TAKEN: WriteResult = { outcome: Outcome.elsewhere, isSure: false, receipts: 0 }

/** One member's checked word on one record. */
export interface Receipt {
  outcome: number
  /** How far before the record's point the member sits. */
  away: number
  isOurs: boolean
}

export interface Circumstances {
  scale: Scale
  /** We have been shown a record that outranks ours. A member's mere word that it has one does not count. */
  isOutranked: boolean
  /** Our own receipt is then the only one that there can be. */
  isOnlyServer: boolean
}

/** What became of a record, by its receipts. A tie goes to the graver outcome. */
export function tally (receipts: Receipt[], { scale, isOutranked, isOnlyServer }: Circumstances): WriteResult {
  const abstaining = receipts.filter(({ outcome }) => outcome === Outcome.unsupported)
  const counts = ({ outcome }: Receipt): boolean =>
    outcome !== Outcome.elsewhere && outcome !== Outcome.unsupported && (outcome !== Outcome.superseded || isOutranked)
  const groups = [...groupBy(receipts.filter(counts), ({ outcome }) => outcome).values()]
  const isStoredByQuorum = (group: Receipt[]): boolean =>
    group[0].outcome === Outcome.stored && isQuorum(group.map(({ away }) => away), scale, abstaining.length)
  // A crowd next to the key outnumbers the true cover, and must not be able to refuse for it.
  const despiteCrowd = isCrowd(receipts.length, scale) ? groups.find(isStoredByQuorum) : undefined
  const largest = despiteCrowd ?? largestOf(groups)
  // Members that lack the namespace have the last word only if nobody else has one, and are never sure.
  const agreeing = largest ?? abstaining
  if (agreeing.length === 0) return NOT_TAKEN

  const [{ outcome }] = agreeing
  const isOnlyWithUs = outcome === Outcome.stored && agreeing.every(({ isOurs }) => isOurs)
  if (isOnlyWithUs && !isOnlyServer) return abstaining.length > 0 ? { ...NOT_TAKEN, outcome: Outcome.unsupported } : NOT_TAKEN
  const isEnough = sufficeForWrite(agreeing.map(({ away }) => away), scale, abstaining.length)
  return { outcome, isSure: outcome !== Outcome.unsupported && isEnough, receipts: agreeing.length }
}

/**
 * Of what several paths say became of a record, the claims to believe. A newer record proves itself. Else two paths that say `stored`
 * are believed over any number that do not: honest holders seldom refuse, and liars hold so many paths that they could fail most writes.
 */
export function mostCredible<T extends WriteResult> (claims: T[]): T[] {
  const groups = groupsOf(claims.filter(({ outcome }) => outcome !== Outcome.elsewhere), ({ outcome }) => outcome)
  const saying = (outcome: number, least: number): T[] | undefined => groups.find(group => group[0].outcome === outcome && group.length >= least)
  return saying(Outcome.superseded, 1) ?? saying(Outcome.stored, 2) ?? largestOf(groups) ?? []
}

function largestOf<T extends { outcome: number }> (groups: T[][]): T[] | undefined {
  return groups.sort((a, b) => b.length - a.length || b[0].outcome - a[0].outcome).at(0)
}
