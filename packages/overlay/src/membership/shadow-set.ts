import { placeOf } from '../links/greeting.ts'
import { RING, distance } from '../ring/point.ts'
import { believedReach, scaleOf } from '../ring/scale.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'
import type { Contact } from '../wire/messages.ts'

export interface Hint {
  contact: Contact
  /** Who told us of it. */
  namer: string | undefined
  position: number
  heardAt: number
}

/** On each side of us. */
const MAX_HINTS = 64

/**
 * Servers near us that we have heard of but have no link to. The nearest are
 * neighbours yet to be greeted. The rest are the way back when a whole side
 * dies (Mahajan et al., section IV-C), and cost nothing as they are never probed.
 */
export class ShadowSet {
  private readonly hints = new Map<string, Hint>()

  constructor (private readonly context: Context<'clock' | 'config' | 'self'>) {}

  add (contact: Contact, namer?: string): void {
    const position = placeOf(this.context, contact)
    if (position !== undefined) this.hints.set(contact.id, { contact, namer, position, heardAt: this.context.clock.elapsed() })
    if (this.hints.size > 4 * MAX_HINTS) this.trim(MAX_HINTS)
  }

  delete (id: string): void {
    this.hints.delete(id)
  }

  /** Forgets old hearsay about a stretch that a peer has just described. */
  forgetBefore (time: number, described: (position: number) => boolean): void {
    for (const [id, hint] of this.hints) {
      if (hint.heardAt < time && described(hint.position)) this.hints.delete(id)
    }
  }

  /** Removes and returns those who would be neighbours, given the servers that we have a link to. Nearest first. */
  takeWanted (linked: readonly Peer[], hasRoomAt: (position: number) => boolean): Hint[] {
    const { self: { position, scale }, config } = this.context
    const wanted = new Map<Hint, number>()
    for (const clockwise of [true, false]) {
      const away = (offset: number): number => clockwise ? offset : RING - offset
      const hints = [...this.hints.values()].map(hint => ({ hint, away: away(distance(position, hint.position)) })).sort((a, b) => a.away - b.away)
      let nearerLinks = 0
      for (const [nearerHints, { hint, away: hintAway }] of hints.entries()) {
        while (nearerLinks < linked.length && away(linked[clockwise ? nearerLinks : linked.length - 1 - nearerLinks].offset) < hintAway) nearerLinks++
        const byRank = nearerLinks + nearerHints < scale.replication
        if (!byRank && hintAway >= scale.farthestReach) break
        const reach = clockwise ? scale.reach : believedReach(scale, scaleOf(hint.contact.size, config.replication))
        if ((byRank || hintAway < reach) && hasRoomAt(hint.position)) wanted.set(hint, hintAway)
      }
    }
    const taken = [...wanted].sort((a, b) => a[1] - b[1]).slice(0, config.limits.neighbours).map(([hint]) => hint)
    for (const { contact } of taken) this.hints.delete(contact.id)
    this.trim(scale.replication)
    return taken
  }

  private trim (eachSide: number): void {
    if (this.hints.size <= 2 * eachSide) return
    const { position } = this.context.self
    const clockwise = [...this.hints.values()].sort((a, b) => distance(position, a.position) - distance(position, b.position))
    for (const { contact } of clockwise.slice(eachSide, -eachSide)) this.hints.delete(contact.id)
  }
}
