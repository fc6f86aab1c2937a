import { isCommitted, mergeEntries } from '../claims/claims.ts'
import type { Coding } from '../settings.ts'
import type { Entry } from '../wire/messages.ts'
import type { ReportedLane } from './inventories.ts'

/**
 * `whole`: it has shown that it holds every block of its zone. `incomplete`: it is missing, or lacks some.
 * `failing`: it is whole, on a disk that takes no writes. `unchecked`: it answers, and was not compared in time.
 */
export type LaneState = 'whole' | 'incomplete' | 'failing' | 'silent' | 'unchecked'

export interface Verdict {
  lanes: LaneState[]
  /** How many fragments the block that has fewest has, on hosts that can be relied on. */
  fewest: number
  /** How many blocks have too few fragments to be read. */
  unreadable: number
  /** No lane was shown, so its blocks cannot be counted. */
  isVacant: boolean
}

/** What a lane's host showed of it, or why it showed nothing. An `unread` lane is there, and cannot be read now. */
export type Shown<T> = T | 'absent' | 'silent' | 'unread'

const isShown = <T>(lane: Shown<T>): lane is T => typeof lane !== 'string'

function stateOf<T> (lane: Shown<T>, isWhole: boolean, isFailing: boolean): LaneState {
  if (lane === 'silent') return 'silent'
  if (!isShown(lane) || !isWhole) return 'incomplete'
  return isFailing ? 'failing' : 'whole'
}

/** Undefined unless the lanes that were reported hold just the same blocks, and miss none. */
export function judgeReports (lanes: Array<Shown<ReportedLane>>, failing: boolean[], { data }: Coding): Verdict | undefined {
  const reports = lanes.filter(isShown)
  if (reports.some(({ gaps, digest, blocks }) => gaps > 0 || digest !== reports[0].digest || blocks !== reports[0].blocks)) return undefined
  const states = lanes.map((lane, index) => stateOf(lane, true, failing[index]))
  const unreadable = reports.length < data ? reports[0]?.blocks ?? 0 : 0
  return { lanes: states, fewest: states.filter(state => state === 'whole').length, unreadable, isVacant: reports.length === 0 }
}

/** What can be said of lanes that differ, without listing them. */
export function judgeUnchecked (lanes: Array<Shown<ReportedLane | undefined>>, failing: boolean[]): Verdict {
  const states = lanes.map((lane, index) => stateOf(lane, !isShown(lane) || (lane?.gaps ?? 0) === 0, failing[index]))
  return { lanes: states.map(state => state === 'whole' ? 'unchecked' : state), fewest: 0, unreadable: 0, isVacant: false }
}

export type Listing = Array<Shown<Map<string, Entry>>>

function mergeLanes (listing: Listing): Map<string, Entry | undefined> {
  const merged = new Map<string, Entry | undefined>()
  for (const lane of listing.filter(isShown)) for (const [key, entry] of lane) merged.set(key, mergeEntries(merged.get(key), entry))
  return merged
}

/**
 * Counts each block's fragments. A block that was stored by the time of the `first` listing must be in every lane of
 * the `second`, unless it has been released. So writes and deletes that are under way do not pass for damage.
 */
export function judgeListings (first: Listing, second: Listing, failing: boolean[], { data }: Coding): Verdict & { lost: string[] } {
  const [stored, later] = [mergeLanes(first), mergeLanes(second)]
  const isStillStored = (key: string): boolean => isCommitted(stored.get(key)) && (!later.has(key) || isCommitted(later.get(key)))
  const lacking = new Set<number>()
  const lost: string[] = []
  let unreadable = 0
  let fewest = second.filter((lane, index) => isShown(lane) && !failing[index]).length
  for (const key of [...stored.keys()].filter(isStillStored)) {
    const holds = second.map(lane => isShown(lane) && lane.get(key)?.held === true)
    holds.forEach((held, index) => held || lacking.add(index))
    fewest = Math.min(fewest, holds.filter((held, index) => held && !failing[index]).length)
    if (holds.filter(Boolean).length < data) unreadable++
    const mayHold = second.filter((lane, index) => holds[index] || lane === 'unread' || (isShown(lane) && lane.get(key)?.unread))
    if (mayHold.length < data) lost.push(key)
  }
  const lanes = second.map((lane, index) => stateOf(lane, !lacking.has(index), failing[index]))
  return { lanes, fewest, unreadable, isVacant: !second.some(lane => isShown(lane) || lane === 'unread'), lost }
}
