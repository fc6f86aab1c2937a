import { crc32 } from 'node:zlib'
import { fragmentSize } from '../coding/fragment.ts'
import type { Coding } from '../settings.ts'
import type { Claim, Entry } from '../wire/messages.ts'

const DAY_MS = 86_400_000
export const TOMBSTONE_MS = 30 * DAY_MS
const RECORD_BYTES = 256
const PAGE_BYTES = 4096

/** Claims a block that was recovered from its fragments alone. No peer id looks like it. */
export const FOUND = 'found'

export const entryOf = (fields: Pick<Entry, 'key' | 'length' | 'claims'> & Partial<Entry>): Entry =>
  ({ held: false, pending: false, lacking: false, found: false, ...fields })

export const isClaimed = (claims: Claim[]): boolean => claims.some(claim => !claim.released)

const supersedes = (a: Claim, b: Claim): boolean => a.stamp > b.stamp || (a.stamp === b.stamp && a.released && !b.released)

/** Each peer's latest word. Any order of merging gives the same claims. Returns `ours` itself if nothing is new. */
export function mergeClaims (ours: Claim[], theirs: Claim[]): Claim[] {
  let merged = ours
  for (const claim of theirs) {
    const at = merged.findIndex(({ peer }) => peer === claim.peer)
    if (at < 0) merged = [...merged, claim]
    else if (supersedes(claim, merged[at])) merged = merged.with(at, claim)
  }
  return merged
}

/** Whether somebody may have been told that the block is stored. */
export const isCommitted = (entry: Entry | undefined): boolean => entry !== undefined && !entry.pending && isClaimed(entry.claims)

/** What two lanes know of a block between them. `held` stays ours. Returns `ours` itself if nothing is new. */
export function mergeEntries (ours: Entry | undefined, theirs: Entry): Entry | undefined {
  const claims = mergeClaims(ours?.claims ?? [], theirs.claims)
  if (claims.length === 0) return ours
  const stands = (claim: Claim): boolean => !claim.released && claims.some(({ peer, released }) => peer === claim.peer && !released)
  const pending = isClaimed(claims) && ![ours, theirs].some(entry => entry !== undefined && !entry.pending && entry.claims.some(stands))
  if (claims === ours?.claims && pending === ours.pending) return ours
  return entryOf({ key: theirs.key, length: Math.max(theirs.length, ours?.length ?? 0), claims, pending, held: ours?.held === true && isClaimed(claims) })
}

export const dayOf = (nowMs: number): number => Math.floor(nowMs / DAY_MS) * DAY_MS

/** Releases stamped before this may be forgotten. It moves a day at a time, so that hosts mostly agree on it. */
export const forgetBefore = (nowMs: number): number => dayOf(nowMs) - TOMBSTONE_MS

export const isExpired = (claim: Claim, cutoff: number): boolean => claim.released && claim.stamp < cutoff

/** What a block costs one host: its fragment in whole pages, as a file system counts, and its record. */
export const blockCost = (length: number, coding: Coding): number => Math.ceil(fragmentSize(length, coding) / PAGE_BYTES) * PAGE_BYTES + RECORD_BYTES

/** A missing fragment is counted too, which keeps room for rebuilding it. */
export function entryCost (entry: Entry | undefined, coding: Coding): number {
  if (entry === undefined) return 0
  return isClaimed(entry.claims) ? blockCost(entry.length, coding) : RECORD_BYTES
}

/** The same for two lanes that know the same claims. */
export function digestOf (entries: Iterable<Entry>, cutoff: number): number {
  let sum = 0
  for (const { key, claims } of entries) {
    for (const claim of claims) {
      if (!isExpired(claim, cutoff)) sum = (sum + crc32(`${key} ${claim.peer} ${claim.stamp} ${claim.released}`)) % 2 ** 48
    }
  }
  return sum
}
