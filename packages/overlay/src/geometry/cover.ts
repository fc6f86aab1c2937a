import type { Peer } from '../ring/peer.ts'
import type { Answer, Contact } from '../wire/messages.ts'

/** A server that a member of its cover has named. */
export interface Named {
  contact: Contact
  /** Our round trip to it, by hearsay. It decides only whom we measure first. */
  guessMs: number
}

/** Finds who covers a point, starting at `through` if given. Empty on failure. */
export type FindCover = (point: number, through?: Peer) => Promise<Named[]>

/** What each of a few independent paths says of a point's cover. */
export type FindCoverWidely = (point: number) => Promise<Contact[][]>

/** For a server of which nobody that we believe has told us how far it is. */
export const UNKNOWN_MS = 100

/** How much of a path of several hops we take for the direct way. */
const DIRECTNESS = 0.7
/** Where in its possible range a round trip is guessed to lie. Low, so that a near server is seldom passed over. */
const OPTIMISM = 0.15

/**
 * If a member is `x` from us and `y` from a server, that server is from `|x − y|`
 * to `x + y` from us. This rules out most of a cover without a dial.
 */
export function namedIn ({ contacts, roundTrips, hops }: Answer, elapsedMs: number): Named[] {
  const x = hops > 1 ? elapsedMs * DIRECTNESS : elapsedMs
  return contacts.map((contact, i) => {
    const y = roundTrips.at(i) ?? 0
    return { contact, guessMs: Math.round(Math.abs(x - y) + OPTIMISM * 2 * Math.min(x, y)) }
  })
}
