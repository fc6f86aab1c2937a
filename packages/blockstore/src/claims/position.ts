// The order of a lane's rows, on disk and in lists: by point, so that a zone is one stretch, with each block's claims right after it.
import { POINT_BITS, hexPointOf } from '../coding/key.ts'
import { PAST_ALL } from '../util/pages.ts'

const POINT_DIGITS = POINT_BITS / 4
/** Sorts before any digit, so no other block comes between one and its claims. */
const BEFORE_CLAIMANT = '+'
const AFTER_CLAIMS = ','

export const positionOf = (key: string): string => hexPointOf(key) + key

export const claimPosition = (blockPosition: string, claimant: string): string => blockPosition + BEFORE_CLAIMANT + claimant

/** The least position after a block and all its claims. */
export const pastBlock = (blockPosition: string): string => blockPosition + AFTER_CLAIMS

export function partsOf (position: string): { key: string, by?: string } {
  const at = position.indexOf(BEFORE_CLAIMANT)
  return at < 0 ? { key: position.slice(POINT_DIGITS) } : { key: position.slice(POINT_DIGITS, at), by: position.slice(at + 1) }
}

export const pointIn = (position: string): string => parseInt(position.slice(0, POINT_DIGITS), 16).toString(2).padStart(POINT_BITS, '0')

const hexOf = (prefix: string, bit: string): string => parseInt(prefix.padEnd(POINT_BITS, bit), 2).toString(16).padStart(POINT_DIGITS, '0')

/** The positions of a zone: those from `from` on, and below `to`. */
export const stretchOf = (prefix: string): { from: string, to: string } => ({ from: hexOf(prefix, '0'), to: hexOf(prefix, '1') + PAST_ALL })
