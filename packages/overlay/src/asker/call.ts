import { Cancellation } from '../util/cancellation.ts'
import type { Verify } from '../options.ts'
import type { Path } from '../routing/paths.ts'
import type { Answer } from '../wire/messages.ts'

export type LookupEvent =
  { type: 'answer', point: number, hops: number, durationMs: number, wide: boolean, waited: boolean, steps: Answer['steps'] } |
  { type: 'wide', point: number } |
  { type: 'stored', receipts: number }

/** One call of the application's. */
export interface Call {
  cancellation: Cancellation
  verify?: Verify
  /** Skip caches. */
  fresh?: boolean
  /** Use only what this node holds. */
  local?: boolean
  /** Ask each hop to say who it is. */
  trace?: boolean
  onEvent?(event: LookupEvent): void
}

/** For work of our own, which nobody follows or cancels. */
export const unwatched = (): Call => ({ cancellation: new Cancellation() })

/** Whose word an answer is. All that lies beyond our own link is hearsay, so budgets and votes go by this. */
export interface Source {
  /** Of the first hop, or our own. */
  id: string
  /** `member`: it answered for itself, over a connection to us. */
  kind: 'member' | 'path'
  /** How to ask it again, if not by the usual way. */
  path?: Path
}
