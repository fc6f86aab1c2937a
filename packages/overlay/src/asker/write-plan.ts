import { SLIGHT_BYTES } from '../links/uplink.ts'
import { bytesOfWrite, effortOf, MAX_VISITED, tagOf } from '../records/query.ts'
import { isMajority, sufficeForWrite } from '../records/quorum.ts'
import { NEAR_ENOUGH_MS, Peer } from '../ring/peer.ts'
import { distance } from '../ring/point.ts'
import { Self } from '../ring/self.ts'
import { Poll } from '../wire/messages.ts'
import type { Verify } from '../options.ts'
import type { Path, Paths } from '../routing/paths.ts'
import type { Query } from '../wire/messages.ts'
import type { Send, Step } from './step.ts'

// How a write is sent. It opens in one of three ways:
// - Usually one copy is routed to a member, which passes it to the others. Meanwhile a roll call asks many paths who the members are.
// - A writer that has links to most of the members also sends it to them itself.
// - With `verify: 'always'` it goes by every path at once, so there is nothing left for a roll call to find.
// After that it goes by each path that names a member who has not signed.

/** So few copies of a write are sent whatever they cost. */
const FEW_COPIES = 2
/** What one copy of a small write takes to send and to store, beyond its round trip. */
const COPY_MS = 2

/** What we know when a write starts. */
export interface Outset {
  query: Query
  verify: Verify
  self: Pick<Self, 'position' | 'scale'>
  /** We hold all its keys ourselves. */
  isMember: boolean
  /** The other members that we keep a link to and that answer, in their order before the key. */
  linked: Peer[]
  /** The one of those that a routed query would go to. */
  firstHop: Peer | undefined
  paths: Paths
  /** How many copies the uplink could take at no cost to anyone. */
  spareCopies: number
}

/** How far a write has come. */
export interface Headway {
  /** How many steps have followed the opening ones. */
  followUps: number
  /** The caller has its answer. */
  hasResolved: boolean
  /** Some record has no answer from any member. */
  isUnanswered: boolean
  /** We have given it to some members ourselves, so the first poll was of too few to end at a quorum. */
  wasHanded: boolean
  /** The members that need not be sent it again, as a query names them. */
  signedTags: number[]
  spareCopies: number
  hasCarried(path: Path): boolean
  /** Its first hop has brought receipts that would do, if a second source agreed. */
  hasClaimed(path: Path): boolean
  hasSigned(member: Peer): boolean
  /** How much of the cover that a path has named still lacks the write. `none` too if the path has named nobody. */
  lackBy(path: Path): Lack
}

export type Lack = 'none' | 'some' | 'most'

/** The steps that do not depend on what is heard. */
export function openingSteps (outset: Outset): Step[] {
  const { query, verify, isMember, linked, paths, spareCopies } = outset
  if (verify === 'always' && !paths.knowsCover) return [byPaths(query, [...paths.usual, ...paths.members, ...paths.spare], [])]
  const rollCall: Send[] = verify === 'never' || paths.knowsCover ? [] : [{ by: 'roll-call', query, paths: paths.usual }]

  // A member that cannot spare the copies, or is still finding its neighbours, has another make them.
  const canCopy = linked.length <= Math.max(FEW_COPIES, spareCopies)
  const delegates = isMember && linked.length > 0 && !(canCopy && paths.knowsCover)
  if (canCopy && !delegates && isWorthSendingDirectly(outset)) return directSteps(outset, rollCall)
  const copies = isMember && !delegates ? Math.max(1, linked.length) : 1
  return [{ sends: [{ by: 'route', query, delegates }, ...rollCall], bytes: copies * bytesOfWrite(query) }]
}

/** A copy to each linked member, and a routed one for the members that we do not know. */
function directSteps (outset: Outset, rollCall: Send[]): Step[] {
  const { query, isMember, linked, firstHop } = outset
  const step = (copies: number, ...sends: Send[]): Step => ({ sends, bytes: copies * bytesOfWrite(query) })
  const first = nearQuorum(outset)
  const rest = linked.filter(peer => !first.includes(peer) && (isMember || peer !== firstHop))
  const route: Send = { by: 'route', query: { ...query, asked: [...first, ...rest].map(({ position }) => tagOf(position)) } }
  const toRest: Send = { by: 'links', query, members: rest }
  if (first.length === 0) return [step(rest.length + 1, toRest, route, ...rollCall)]

  const toFirst: Send = { by: 'links', query, members: first }
  const limitMs = Math.max(...first.map(peer => peer.usualWaitMs)) + COPY_MS * first.length
  // A member's routed copy is its own, and counts towards the quorum.
  return isMember
    ? [{ ...step(first.length, toFirst, route), limitMs }, step(rest.length, toRest)]
    : [{ ...step(first.length, toFirst), limitMs }, step(rest.length + 1, toRest, route, ...rollCall)]
}

/** The step that follows from what has been heard, or undefined when no other could help. */
export function nextWriteStep (outset: Outset, headway: Headway): Step | undefined {
  const { query, verify, linked, paths } = outset
  const { followUps, hasResolved } = headway
  if (verify === 'never') return undefined
  const byRoute = (): Step => ({ sends: [{ by: 'route', query: { ...query, poll: Poll.all, asked: headway.signedTags } }], bytes: bytesOfWrite(query) })

  if (paths.knowsCover) {
    const isAwaited = (member: Peer): boolean => member.responsive && !headway.hasSigned(member)
    return followUps === 0 && !hasResolved && linked.some(isAwaited) ? byRoute() : undefined
  }
  const due = duePaths(outset, headway)
  // The first poll ended at a quorum. Fetching the other receipts once spares each path from asking for them.
  if (followUps === 0 && due.length > 0 && hasResolved && query.poll === Poll.quorum && isSlight(query)) return byRoute()
  if (due.length > 0) return byPaths(query, isSlight(query) ? due : due.slice(0, Math.max(FEW_COPIES, headway.spareCopies)), headway.signedTags)
  // Unlike a path, a route can dial.
  return followUps === 0 && verify === 'always' && headway.isUnanswered ? byRoute() : undefined
}

/** The paths that are still to carry the write. None carries it twice. */
function duePaths ({ query, paths }: Outset, { hasResolved, isUnanswered, wasHanded, hasCarried, hasClaimed, lackBy }: Headway): Path[] {
  const usual = paths.usual.filter(path => !hasCarried(path))
  // A few members that have not signed may only have been slower than the quorum. That is not worth another copy of a large write.
  const mindsFew = isSlight(query) || wasHanded
  if (hasResolved) return usual.filter(path => lackBy(path) === 'most' || (lackBy(path) === 'some' && mindsFew))
  if (usual.length === 0 && isUnanswered) return [...paths.members, ...paths.spare].filter(path => !hasCarried(path))
  // No path can be its own second source.
  return usual.filter(path => !hasClaimed(path))
}

const isSlight = (query: Query): boolean => bytesOfWrite(query) <= SLIGHT_BYTES

function byPaths (query: Query, paths: Path[], signedTags: number[]): Step {
  // Copies that are `fresh` and alike share one poll.
  const copy = { ...query, poll: Poll.all, fresh: true, asked: signedTags }
  return { sends: [{ by: 'paths', query: copy, paths }], bytes: paths.length * bytesOfWrite(query) }
}

/** Sending to members ourselves saves a round trip, if they are most of the cover and few enough for the routed copy to name. */
function isWorthSendingDirectly ({ query, linked, isMember, self }: Outset): boolean {
  const isUrgent = query.poll === Poll.quorum && !effortOf(query).bulk
  return isUrgent && linked.length <= MAX_VISITED && isMajority(linked.length + Number(isMember), self.scale)
}

/** Close by, a write takes as long as handling its copies does. So the members that can settle it get it first. Empty if there are too few. */
function nearQuorum ({ query, linked, isMember, self }: Outset): Peer[] {
  const away = ({ position }: Pick<Peer, 'position'>): number => distance(position, query.point)
  const closeBy = query.span > 0 ? [] : linked.filter(peer => peer.isChosen && peer.nearestMs <= NEAR_ENOUGH_MS)
  const settles = (members: Peer[]): boolean => sufficeForWrite([...members, ...isMember ? [self] : []].map(away), self.scale, 0)
  return closeBy.map((_, last) => closeBy.slice(0, last + 1)).find(settles) ?? []
}
