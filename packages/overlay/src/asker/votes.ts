import { READ_VERDICT_BYTES, isAbstention, verdictOn } from '../records/attestation.ts'
import { coverSize } from '../records/quorum.ts'
import { mapKey } from '../util/bytes.ts'
import { groupsOf } from '../util/lists.ts'
import type { Source } from './asker.ts'
import type { Scale } from '../ring/scale.ts'
import type { Answer, Attestation } from '../wire/messages.ts'

/** Of the paths that answer. Several nodes stand behind each, so liars hold far more paths than they do servers. */
const PATH_MAJORITY = 2 / 3

export const NO_VALUE = mapKey(verdictOn(undefined))

/** What one source says that the cover holds. */
export interface Vote {
  kind: Source['kind']
  /** Undefined if its members abstain. */
  verdict: string | undefined
  /** The members that it names for that. */
  signers: string[]
}

export interface Count {
  /** Undefined if no verdict has a majority. */
  carried: string | undefined
  most: number
  total: number
}

/** The verdict that most of an answer's signers give. Their signatures add nothing, since the source could have made up the signers too. */
export function voteIn ({ attestations }: Answer, kind: Source['kind']): Vote | undefined {
  const cast = attestations.filter(({ verdict }) => !isAbstention(verdict)).slice(0, kind === 'member' ? 1 : undefined)
  if (cast.length === 0) return attestations.length === 0 ? undefined : { kind, verdict: undefined, signers: attestations.map(({ signer }) => signer) }
  // A byte more than a verdict has, so that a longer one matches none.
  const verdictOf = ({ verdict }: Attestation): string => mapKey(verdict.subarray(0, READ_VERDICT_BYTES + 1))
  const [largest] = groupsOf(cast, verdictOf)
  return largest.length > cast.length / 2 ? { kind, verdict: verdictOf(largest[0]), signers: largest.map(({ signer }) => signer) } : undefined
}

/** Members that we hear ourselves decide if those that agree are most of the cover, and failing that a majority lookup does. Otherwise each source has one vote. */
export function count (votes: Vote[], scale: Scale): Count {
  const [members, agreed] = (['member', 'majority'] as const).map(kind => votes.filter(vote => vote.kind === kind))
  const agreeing = groupsOf(members, ({ verdict }) => verdict).at(0) ?? []
  const deciding = agreeing.length > coverSize(scale) / 2 ? members : agreed.length > 0 ? agreed : votes
  const cast = deciding.filter(({ verdict }) => verdict !== undefined)
  const largest = groupsOf(cast, ({ verdict }) => verdict).at(0) ?? []
  const signersOf = (some: Vote[]): number => new Set(some.flatMap(({ signers }) => signers)).size
  const abstaining = signersOf(deciding.filter(({ verdict }) => verdict === undefined))
  const hasMajority = deciding === votes ? largest.length >= PATH_MAJORITY * cast.length : largest.length > cast.length / 2
  const isCarried = hasMajority && signersOf(largest) >= (coverSize(scale) - abstaining) / 3
  return { carried: isCarried ? largest.at(0)?.verdict : undefined, most: largest.length, total: cast.length }
}
