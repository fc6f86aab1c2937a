// What a claim can name. A peer id has no dot. All that belongs to an add has one, and ends in the add's id.
import { hash } from 'node:crypto'
import { recordKeyOf } from '../coding/key.ts'
import type { Random } from '@shingle/overlay'

const TIME_DIGITS = 11
const OWNER_DIGITS = 8

/** Claims a block that was recovered from its fragments alone. No peer id looks like it. */
export const SALVAGED = 'found'

/** The claims on this block are the list of files. */
export const LIST_BLOCK = new TextEncoder().encode('shingle file list 2')
export const LIST_KEY = recordKeyOf(LIST_BLOCK)

/** Starts the row of the list that marks a file as damaged. */
export const DAMAGED = 'damaged.'

/** Starts the row that a pin has until it is whole. */
export const PINNING = 'pinning.'

export const isClaimant = (text: string): boolean => /^[\w.-]{1,128}$/.test(text)

export const isLoose = (claimant: string): boolean => !claimant.includes('.')

export const addClaimant = (id: string): string => `add.${id}`

export const addIdIn = (claimant: string): string => claimant.slice(claimant.lastIndexOf('.') + 1)

const ownerMark = (peer: string): string => hash('sha256', peer).slice(0, OWNER_DIGITS)

/** 29 hex digits: when the add began, which orders the list, 10 that tell it from any other, and a mark of its owner. */
export function addIdOf (beganAt: number, unique: string, owner: string): string {
  return Math.max(0, Math.floor(beganAt)).toString(16).padStart(TIME_DIGITS, '0') + unique.slice(0, 10) + ownerMark(owner)
}

export const newAddId = (now: number, random: Random, owner: string): string => addIdOf(now, Buffer.from(random.bytes(5)).toString('hex'), owner)

export const isAddId = (text: string): boolean => /^[0-9a-f]{29}$/.test(text)

export const beganAt = (id: string): number => parseInt(id.slice(0, TIME_DIGITS), 16)

/** Whether the claim is the peer's own, or of one of its adds. */
export const belongsTo = (claimant: string, peer: string): boolean => isLoose(claimant) ? claimant === peer : claimant.endsWith(ownerMark(peer))
