import { isMajority } from '../records/quorum.ts'
import { MEMBERS_NEEDED } from '../routing/paths.ts'
import { Poll } from '../wire/messages.ts'
import type { Verify } from '../options.ts'
import type { Scale } from '../ring/scale.ts'
import type { Path, Paths } from '../routing/paths.ts'
import type { Query } from '../wire/messages.ts'
import type { Send, Step } from './step.ts'

// How a read is sent, and what its answers prove. It takes enough paths that one is free of liars, and more only if they leave a doubt.

const MANY_PATHS = 12
const SURPLUS_PATHS = 3

/**
 * - `found`: the answers so far will do.
 * - `lacking`: they hold nothing, or not the same, so the rest of the cover should be heard.
 * - `contested`: only the number of paths can decide between them.
 */
export type Progress = 'found' | 'lacking' | 'contested'

export interface Read {
  query: Query
  verify: Verify
  paths: Paths
  /** What to add to the query to have a member poll the cover, if the paths leave something lacking. */
  poll?: Partial<Query>
  /** One path has brought nothing already, so every linked member is asked from the start. */
  isLacking?: boolean
}

/** What the first step has brought. */
export interface FirstAnswers {
  progress: Progress
  answered: number
  /** The paths to members that could not tell. */
  unsure: Path[]
  /** We are a member, and have read our own copy. */
  hasOwn: boolean
}

/** Of many long paths the slowest is far behind, and is not waited for. Liars answer first, so it takes three more to make up for that one. */
function surplusOf ({ query, verify, paths }: Read): Path[] {
  const isVote = query.nonce !== undefined
  return verify !== 'auto' || isVote || paths.usual.length < MANY_PATHS ? [] : paths.spare.slice(0, SURPLUS_PATHS)
}

function neededPaths ({ verify, paths, isLacking }: Read): Path[] {
  if (verify === 'always') return [...paths.usual, ...paths.members, ...paths.spare]
  return isLacking === true ? [...paths.usual, ...paths.members] : paths.usual
}

/** The paths of the first step, and how many of them it waits for. */
function firstPaths (read: Read): { paths: Path[], enough: number } {
  const surplus = surplusOf(read)
  const paths = [...neededPaths(read), ...surplus]
  return { paths, enough: paths.length - Number(surplus.length === SURPLUS_PATHS) }
}

const asSent = ({ query, verify }: Read): Query => verify === 'always' ? { ...query, fresh: true } : query

export function firstReadStep (read: Read): Step {
  return { sends: [read.verify === 'never' ? { by: 'route', query: read.query } : { by: 'paths', query: asSent(read), ...firstPaths(read) }] }
}

/** Undefined if the first step was enough. There is no third. */
export function secondReadStep (read: Read, { progress, answered, unsure, hasOwn }: FirstAnswers): Step | undefined {
  const { query, verify, paths: { members, isLinkedToMost } } = read
  if (verify === 'never') return undefined
  const { paths: tried, enough } = firstPaths(read)
  const tooFewAnswered = answered < enough / 2 || (answered < MEMBERS_NEEDED && !isLinkedToMost)
  const mostAreUnsure = unsure.length > answered / 2
  if (verify === 'auto' && progress === 'found' && !tooFewAnswered && !mostAreUnsure) return undefined

  // More paths help only where paths, and not our own links, have the say.
  const isContested = progress === 'contested' && !isLinkedToMost
  const mayHaveMissedIt = progress === 'lacking' && answered < enough && !isLinkedToMost
  const untried = [...members, ...tooFewAnswered || isContested || mayHaveMissedIt ? read.paths.spare : []].filter(path => !tried.includes(path))
  // A member that cannot tell may be no member at all, so it is asked again to pass the query on.
  const passedOn = unsure.map(path => ({ ...path, isMember: false }))
  const sends: Send[] = [{ by: 'paths', query: asSent(read), paths: [...passedOn, ...untried] }]

  const poll = read.poll ?? (verify === 'always' ? { poll: Poll.all } : undefined)
  // Unlike a path, a route can dial, and tries hop after hop.
  if (poll !== undefined || (answered === 0 && !hasOwn)) sends.push({ by: 'route', query: { ...query, ...poll } })
  return { sends }
}

/** Who has answered a read. A holder is sure if it has all that its cover does, as far as it knows. */
export interface Heard {
  others: number
  sureOthers: number
  own: 'sure' | 'unsure' | undefined
}

/** Whether an empty result proves that the key has no records. `isApart`: there may be a network that we are not in. */
export function provesAbsence ({ others, sureOthers, own }: Heard, isApart: boolean): boolean {
  // With no other holder to ask, our own store counts only while we are in the network.
  if (others === 0) return own === 'sure' && !isApart
  // A few sure holders may be a partition that never saw the write.
  return sureOthers >= others / 2
}

/** Whether the best of the versions that these hold can be taken for the newest. `isLastHolder`: no other that runs could have a newer one. */
export function showsNewest ({ others, sureOthers, own }: Heard, scale: Scale, isLastHolder: boolean): boolean {
  if (others === 0) return isLastHolder
  // Holders that start together are all unsure for a while, but most of a cover includes one that has each write.
  return sureOthers > 0 || isMajority(others + Number(own !== undefined), scale)
}
