import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import type { Listing, Loss, Reason } from '../links/address-book.ts'
import type { Backoff } from '../util/time.ts'

// Whom in the address book to dial, and how often.

/** A node that is alone has nothing better to do than to dial. */
export type Situation = 'alone' | 'joined'

interface Pace extends Backoff {
  /** How many are dialled in one round. The backoff is between rounds. */
  atOnce: number
}

const WAYS_IN = { alone: { atOnce: 8, firstMs: 500, slowestMs: 8 * SECOND_MS }, joined: { atOnce: 2, firstMs: 500, slowestMs: 90 * SECOND_MS } }
const ALL_THAT_ARE_DUE = { atOnce: Infinity, firstMs: SECOND_MS, slowestMs: SECOND_MS }

export const PACES: Record<Reason, Record<Situation, Pace>> = {
  given: WAYS_IN,
  discovered: WAYS_IN,
  died: { alone: ALL_THAT_ARE_DUE, joined: ALL_THAT_ARE_DUE },
  // These bound how long a healed partition stays apart.
  vanished: { alone: { atOnce: 4, firstMs: SECOND_MS, slowestMs: 10 * SECOND_MS }, joined: { atOnce: 1, firstMs: SECOND_MS, slowestMs: MINUTE_MS } }
}

/** Before each try of a server that died by itself. */
const RESTART_WAITS_MS = [2 * SECOND_MS, 13 * SECOND_MS, 2 * MINUTE_MS, 18 * MINUTE_MS]
const VANISHED_FOR_MS = 7 * 24 * HOUR_MS
/** One that came back as a client will find us if it serves again. */
const TRIES_OF_A_CLIENT = 5
/** Once we have a network, a discovered peer matters only if it is in another, with which ours should merge. */
const TRIES_ONCE_JOINED = 8

/** When a listed peer may next be dialled. Undefined if it is not worth it. */
export function nextTryAt ({ reason, isDue, tries, triedAt, listedAt, hasAnswered }: Listing, situation: Situation): number | undefined {
  const isAlone = situation === 'alone'
  switch (reason) {
    case 'given': return isAlone || isDue ? triedAt : undefined
    case 'discovered': return isAlone || (isDue && tries < TRIES_ONCE_JOINED) ? triedAt : undefined
    case 'died': return tries < RESTART_WAITS_MS.length ? triedAt + RESTART_WAITS_MS[tries] : undefined
    case 'vanished': {
      const isHopeless = (hasAnswered && tries >= TRIES_OF_A_CLIENT) || (!isAlone && triedAt - listedAt > VANISHED_FOR_MS)
      return isHopeless ? undefined : triedAt
    }
  }
}

/** A server that falls silent with many others may be behind a cut. So may one of our last two, as too few are left to tell. */
export function lossOf ({ isSilent, inMassiveFailure, known }: { isSilent: boolean, inMassiveFailure: boolean, known: number }): Loss {
  return (isSilent && inMassiveFailure) || known <= 2 ? 'vanished' : 'died'
}
