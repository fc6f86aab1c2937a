// What a lane knows of a block, and how two lanes' knowledge merges.
import { fragmentSize } from '../coding/fragment.ts'
import { isLoose } from './claimants.ts'
import type { Coding } from '../settings.ts'
import type { Claim, Entry } from '../wire/messages.ts'

const DAY_MS = 86_400_000
export const TOMBSTONE_MS = 30 * DAY_MS
/** What a block's row, or a claim's, takes on disk. */
export const ROW_BYTES = 128
/** A smaller fragment is packed with others, and a larger one is a file. */
export const PAGE_BYTES = 4096
const PACKED_STEP_BYTES = 256

export const entryOf = (fields: Pick<Entry, 'key'> & Partial<Entry>): Entry =>
  ({ length: 0, claims: [], held: false, pending: false, lacking: false, unread: false, rows: 0, claimed: 0, loose: 0, committed: 0, ...fields })

export const isLive = (claim: Claim | undefined): boolean => claim?.released === false

export const isCommittedClaim = (claim: Claim | undefined): boolean => isLive(claim) && claim?.pending !== true

export const supersedes = (a: Claim, b: Claim): boolean => a.stamp > b.stamp || (a.stamp === b.stamp && a.released && !b.released)

export const isClaimed = (entry: Entry | undefined): entry is Entry => (entry?.claimed ?? 0) > 0

/** Whether somebody may have been told that the block is stored. */
export const isCommitted = (entry: Entry | undefined): boolean => (entry?.committed ?? 0) > 0

/** It is claimed, and its fragment is not here. */
export const isGap = (entry: Entry | undefined): boolean => isClaimed(entry) && !entry.held

/** Adds a claim to an entry's counts, or takes it off. */
export function countClaim (entry: Entry, claim: Claim, step: 1 | -1): void {
  entry.rows += step
  if (isLive(claim)) entry.claimed += step
  if (isLive(claim) && isLoose(claim.by)) entry.loose += step
  if (isCommittedClaim(claim)) entry.committed += step
}

/** The entry with these claims in place of those that it shows. Undefined if that leaves it none at all. */
export function withClaims (entry: Entry, claims: Claim[]): Entry | undefined {
  const next = { ...entry, claims }
  for (const claim of entry.claims) countClaim(next, claim, -1)
  for (const claim of claims) countClaim(next, claim, 1)
  if (next.claimed === 0) next.held = next.unread = false
  return next.rows === 0 ? undefined : next
}

/** The later word wins. But a claim that is made again stays committed, as its maker was told once that the block is stored. */
function mergeClaims (known: Claim, news: Claim): Claim {
  const later = supersedes(news, known) ? news : known
  return later.pending === true && (isCommittedClaim(known) || isCommittedClaim(news)) ? { ...later, pending: undefined } : later
}

/**
 * What two lanes know of a block between them. Each claimant's latest word wins, so lanes that merge with each other end with the same claims.
 * `ours` must show whatever it has of the claims that `theirs` shows. `held` stays ours. Returns `ours` itself if nothing is new.
 */
export function mergeEntries (ours: Entry | undefined, theirs: Entry): Entry | undefined {
  const latest = new Map(ours?.claims.map(claim => [claim.by, claim]))
  let hasNews = false
  for (const claim of theirs.claims) {
    const known = latest.get(claim.by)
    latest.set(claim.by, known === undefined ? claim : mergeClaims(known, claim))
    hasNews ||= latest.get(claim.by) !== known
  }
  const merged = withClaims(ours ?? entryOf({ key: theirs.key }), [...latest.values()])
  if (merged === undefined) return ours
  merged.length = Math.max(merged.length, theirs.length)
  return hasNews || merged.length !== ours?.length ? merged : ours
}

export const dayOf = (nowMs: number): number => Math.floor(nowMs / DAY_MS) * DAY_MS

/** Releases stamped before this may be forgotten. It moves a day at a time, so that hosts mostly agree on it. */
export const forgetBefore = (nowMs: number): number => dayOf(nowMs) - TOMBSTONE_MS

export const isExpired = (claim: Claim, cutoff: number): boolean => claim.released && claim.stamp < cutoff

function fragmentCost (length: number, coding: Coding): number {
  const size = fragmentSize(length, coding)
  const step = size < PAGE_BYTES ? PACKED_STEP_BYTES : PAGE_BYTES
  return Math.ceil(size / step) * step
}

/** What a block with one claim costs one host. */
export const blockCost = (length: number, coding: Coding): number => fragmentCost(length, coding) + 2 * ROW_BYTES

/** What an entry costs, with the claims that it shows. A missing fragment is counted too, which keeps room for rebuilding it. */
export function entryCost (entry: Entry | undefined, coding: Coding): number {
  if (entry === undefined) return 0
  const rows = entry.claims.reduce((bytes, { note = '' }) => bytes + ROW_BYTES + note.length, ROW_BYTES)
  return rows + (entry.claimed > 0 ? fragmentCost(entry.length, coding) : 0)
}
