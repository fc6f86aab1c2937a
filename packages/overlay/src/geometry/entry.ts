import { contains } from '../ring/arc.ts'
import { distance } from '../ring/point.ts'
import { sureReach } from '../ring/scale.ts'
import type { Hop, Target } from './target.ts'
import type { Peer } from '../ring/peer.ts'
import type { Scale } from '../ring/scale.ts'
import type { Contact, Walk } from '../wire/messages.ts'

export const SPARES = 2

/** A new link costs messages and load, so it must be clearly nearer than the old. */
export const NEARER = 0.85
export const NEARER_MS = 2

/** Lower is better. */
export const Fit = { home: 0, covers: 1, perhaps: 2, no: 3 } as const

export interface Candidate {
  contact: Contact
  position: number
  scale: Scale
  fit: number
  /** It is said to have no room for our link. */
  full: boolean
  /** A guess, until it has been dialled. */
  roundTripMs: number
}

/** One answer about a cover, with the question. The entry may since have moved to a smaller sector. */
export interface Hearsay {
  target: Target
  scale: Scale
  /** The suitable servers that it named, and whether it called each full. */
  named: Map<string, boolean>
}

/** A target, the links that serve it, and servers that could. */
export class Entry {
  links: Peer[] = []
  /** Best first. The first two are the spares. */
  candidates: Candidate[] = []
  /** Dials spent on measuring its candidates. */
  samples = 0
  /** Set while its links rest on one answer. */
  hearsay: Hearsay | undefined = undefined
  filling = false
  /** When to ask the target's cover again. */
  askAt = 0
  failures = 0

  constructor (public target: Target) {}

  get isServed (): boolean {
    return this.links.some(peer => peer.responsive)
  }

  inherit ({ askAt, samples, hearsay }: Entry): void {
    this.askAt = askAt
    this.hearsay = hearsay
    this.samples = Math.floor(samples / 2)
  }

  /** How well a server suits the target. One that only the cover's word places there is a `perhaps`. */
  fit (position: number, reach: number, ours: Scale): number {
    const { start, span, everyone, home, distinct } = this.target
    const before = distance(position, start)
    if (everyone === true) {
      const coversAny = before < ours.reach || distance(start, position) <= span
      if (coversAny) return Fit.home
      return before < ours.reach * 2 ? Fit.perhaps : Fit.no
    }
    if (before + span >= sureReach(ours, reach)) return before < ours.reach * 8 || distinct === true ? Fit.perhaps : Fit.no
    return home === undefined || contains(home, position) ? Fit.home : Fit.covers
  }

  /** The open links, then the spares. */
  * hops (walk?: Walk): Iterable<Hop> {
    for (const to of this.links) yield { to, walk }
    for (const { contact } of this.candidates.slice(0, SPARES)) yield { to: contact, walk }
  }
}
