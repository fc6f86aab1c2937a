import { READ_VERDICT_BYTES, isAbstention, verdictOn } from '../records/attestation.ts'
import { isEnoughForVote, isMajority } from '../records/quorum.ts'
import { chanceOfLiar } from '../routing/paths.ts'
import { mapKey } from '../util/bytes.ts'
import { groupsOf } from '../util/lists.ts'
import type { Scale } from '../ring/scale.ts'
import type { Answer, Attestation } from '../wire/messages.ts'
import type { Source } from './call.ts'

/** The chance that liars alone could have cast a vote that carries, if paths were independent. */
const DOUBT = 1e-4

/** They are not: all end in one cover, which may have more than its share of liars. However many paths there are, liars can hold this much more than their due. */
const LIARS_LUCK = 0.3

/** What carries a vote in which most of the cover has answered for itself. */
const FIRST_HAND_SHARE = 2 / 3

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

/**
 * Members that we hear ourselves decide if those that agree are most of the cover.
 * Otherwise each source has one vote. Liars hold far more paths than they do servers, so a bare majority of those proves nothing.
 */
export function count (votes: Vote[], scale: Scale, nodesOnPath: number): Count {
  const members = votes.filter(({ kind }) => kind === 'member')
  const membersDecide = isMajority(groupsOf(members, ({ verdict }) => verdict).at(0)?.length ?? 0, scale)
  const deciding = membersDecide ? members : votes
  const cast = deciding.filter(({ verdict }) => verdict !== undefined)
  const largest = groupsOf(cast, ({ verdict }) => verdict).at(0) ?? []

  const signersOf = (some: Vote[]): number => new Set(some.flatMap(({ signers }) => signers)).size
  const abstaining = signersOf(deciding.filter(({ verdict }) => verdict === undefined))
  const chances = cast.map(({ kind }) => chanceOfLiar(kind === 'member' ? 1 : nodesOnPath))
  const mostlyFirstHand = isMajority(members.length, scale) && largest.length >= FIRST_HAND_SHARE * cast.length
  const couldBeLies = !membersDecide && !mostlyFirstHand && largest.length < cast.length && couldLiarsCast(largest.length, chances)
  const isCarried = largest.length > cast.length / 2 && !couldBeLies && isEnoughForVote(signersOf(largest), abstaining, scale)
  return { carried: isCarried ? largest[0].verdict : undefined, most: largest.length, total: cast.length }
}

/** `chances`: of a liar behind each vote. */
function couldLiarsCast (votes: number, chances: number[]): boolean {
  const due = chances.reduce((sum, chance) => sum + chance, 0)
  return votes < due + LIARS_LUCK * chances.length || chanceOfAtLeast(votes, chances) > DOUBT
}

/** The chance that at least so many of some independent events happen. */
function chanceOfAtLeast (least: number, chances: number[]): number {
  let exactly = [1]
  for (const chance of chances) exactly = [...exactly, 0].map((same, n) => same * (1 - chance) + (exactly[n - 1] ?? 0) * chance)
  return exactly.slice(least).reduce((sum, chance) => sum + chance, 0)
}
