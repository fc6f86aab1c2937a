import { crc32 } from 'node:zlib'
import { fragmentSize } from '../coding/fragment.ts'
import type { Coding } from '../settings.ts'
import type { Claim, Entry } from '../wire/messages.ts'

const DAY_MS = 86_400_000
const TOMBSTONE_DAYS = 30
const RECORD_BYTES = 256
const PAGE_BYTES = 4096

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

/** Releases stamped before this may be forgotten. It moves a day at a time, so that hosts mostly agree on it. */
export const forgetBefore = (nowMs: number): number => (Math.floor(nowMs / DAY_MS) - TOMBSTONE_DAYS) * DAY_MS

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
