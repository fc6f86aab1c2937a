import type { Peer } from '../ring/peer.ts'
import type { Arc, Contact, Walk } from '../wire/messages.ts'

/** An arc that we want links into. */
export interface Target {
  /** How the geometry finds the entry again. */
  key: number
  start: number
  /** A link must cover from `start` to this far past it. */
  span: number
  /** Link to every server that covers any of the arc, not to one that covers all of it. */
  everyone?: boolean
  /** How many links to keep, the nearest found. One if absent. */
  links?: number
  /** Any server of its own is better than one that other entries link to. */
  distinct?: boolean
  /** Servers with their position here save the next hop a step. */
  home?: Arc
}

export interface Hop {
  /** A contact has to be dialled first. */
  to: Peer | Contact
  walk?: Walk
}
