import { coverSize, isQuorum } from '../records/quorum.ts'
import { Outcome } from '../records/record.ts'
import { groupBy } from '../util/lists.ts'
import type { Scale } from '../ring/scale.ts'

/** Of a cover of the usual size. */
const MOST = 0.6

export interface WriteResult {
  /** What most of the members that answered did with the record. `elsewhere` if none but us took it. */
  outcome: number
  /** Whether enough of the cover said so for it to be sure. */
  quorum: boolean
  /** Whether most of a cover of the usual size said so. */
  most: boolean
  receipts: number
}

export const NOT_TAKEN: WriteResult = { outcome: Outcome.elsewhere, quorum: false, most: false, receipts: 0 }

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
  const largest = groups.sort((a, b) => b.length - a.length || b[0].outcome - a[0].outcome).at(0)
  // Members that lack the namespace have the last word only if nobody else has one, and are never sure.
  const agreeing = largest ?? abstaining
  if (agreeing.length === 0) return NOT_TAKEN

  const [{ outcome }] = agreeing
  const isOnlyWithUs = outcome === Outcome.stored && agreeing.every(({ isOurs }) => isOurs)
  if (isOnlyWithUs && !isOnlyServer) return abstaining.length > 0 ? { ...NOT_TAKEN, outcome: Outcome.unsupported } : NOT_TAKEN
  const quorum = outcome !== Outcome.unsupported && isQuorum(agreeing.map(({ away }) => away), scale, abstaining.length)
  return { outcome, quorum, most: agreeing.length > MOST * coverSize(scale), receipts: agreeing.length }
}
