import { Presence } from '../records/presence.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { clamp } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'

/** A stop is told to us, but a crash is not. So this is the longest that a crashed peer passes for alive. */
const BELIEVED_MS = 50 * SECOND_MS
/** A peer is believed gone for as long again as it has been, up to this. Its return is told to us. */
export const LONGEST_BELIEVED_MS = 10 * MINUTE_MS
const UNKNOWN_FOR_MS = 10 * SECOND_MS
/** Findings that come within this time reach waiting readers together, so that the quickest provider does not get them all. */
const GATHER_MS = 25
const MAX_PEERS = 2 ** 16
/** Past this many at once, a peer stays unknown. */
const MAX_SOUGHT = 4096
/** The keys that one peer's change wakes. The watchers of any more hear of it when their lease ends. */
const MAX_POINTS = 4096

interface Known {
  presence: Presence
  /** When that was sought, and for how long it is believed. */
  at: number
  forMs: number
  goneSince: number | undefined
  isSought: boolean
  /** Rises with each change of its addresses. */
  moves: number
  /** The keys whose readers have been told of it since it last changed. */
  points: Set<number>
}

/**
 * Which providers are there, as far as we have found out. It does no asking itself: `presence/` seeks those that are wanted.
 * A peer has one entry however many keys it provides, and is sought only for a reader or for a full key.
 */
export class Liveness {
  /** These are to be sought, and each is to be reported `found` once. */
  readonly wanted = new Emitter<[string[]]>()
  /** What a reader of the key at this point was told has changed. */
  readonly changed = new Emitter<[number]>()
  private readonly known = new BoundedMap<string, Known>(MAX_PEERS)
  /** Those of them that there has been news of since the search began. */
  private readonly overtaken = new Set<string>()
  private readonly untold = new Set<number>()
  private readonly alarm: Alarm
  private sought = 0

  constructor (private readonly context: Context<'clock' | 'self'>, private readonly links: Pick<Links, 'peers'>) {
    this.alarm = new Alarm(context.clock, () => this.tell())
  }

  /** What we know without asking anyone. */
  atHand (id: string): Presence {
    const known = this.known.get(id)
    const presence = known === undefined ? Presence.unknown : this.believed(known)
    if (presence > Presence.sought) return presence
    const peer = this.links.peers.get(id)
    const isHeard = peer?.responsive === true && this.context.clock.elapsed() - peer.heardAt < BELIEVED_MS
    return isHeard || id === this.context.self.id ? Presence.alive : Presence.unknown
  }

  hasLinkTo (id: string): boolean {
    return this.links.peers.get(id)?.open === true
  }

  /** What we know of a key's providers, and a number that changes with their addresses. Those whose word is half spent are sought again. */
  consult (point: number, ids: readonly string[]): { presences: Presence[], moves: number } {
    const now = this.context.clock.elapsed()
    const wanted: string[] = []
    let moves = 0
    const presences = ids.map(id => {
      const known = this.entryFor(id)
      if (known.points.size < MAX_POINTS) known.points.add(point)
      moves += known.moves
      if (id === this.context.self.id) return Presence.alive
      if (!known.isSought && now - known.at >= known.forMs / 2 && this.sought < MAX_SOUGHT) {
        known.isSought = true
        this.sought++
        wanted.push(id)
      }
      return this.believed(known)
    })
    if (wanted.length > 0) this.wanted.emit(wanted)
    return { presences, moves }
  }

  /** For how long a finding about a peer may be believed, and so for how long we need news of it. */
  leaseMs (id: string): number {
    const now = this.context.clock.elapsed()
    return clamp(now - (this.known.get(id)?.goneSince ?? now), BELIEVED_MS, LONGEST_BELIEVED_MS)
  }

  /** Ends the search for a peer that was wanted. */
  found (id: string, presence: Presence, soughtAt: number): void {
    const known = this.entryFor(id)
    const before = this.believed(known)
    this.sought--
    known.isSought = false
    known.forMs = presence === Presence.gone ? this.leaseMs(id) : presence === Presence.unknown ? UNKNOWN_FOR_MS : BELIEVED_MS
    if (presence !== Presence.unknown) known.goneSince = presence === Presence.gone ? known.goneSince ?? soughtAt : undefined
    Object.assign(known, { presence, at: soughtAt })
    const isOvertaken = this.overtaken.delete(id)
    if (isOvertaken) known.forMs = 0
    if (isOvertaken || presence !== before) this.wake(known)
  }

  /** A link of the peer's has opened or closed, so what we know of it no longer counts. */
  doubt (id: string): void {
    const known = this.known.get(id)
    if (known === undefined) return
    known.forMs = 0
    if (known.isSought) this.overtaken.add(id)
    else this.wake(known)
  }

  readdressed (id: string): void {
    const known = this.known.get(id)
    if (known === undefined) return
    known.moves++
    this.wake(known)
  }

  private believed ({ presence, at, forMs, isSought }: Known): Presence {
    if (this.context.clock.elapsed() - at < forMs) return presence
    return isSought ? Presence.sought : Presence.unknown
  }

  private entryFor (id: string): Known {
    let known = this.known.get(id)
    if (known === undefined) {
      this.known.set(id, known = { presence: Presence.unknown, at: 0, forMs: 0, goneSince: undefined, isSought: false, moves: 0, points: new Set() })
    }
    return known
  }

  private wake ({ points }: Known): void {
    for (const point of points) this.untold.add(point)
    points.clear()
    if (this.untold.size > 0) this.alarm.set(this.sought === 0 ? 0 : GATHER_MS)
  }

  private tell (): void {
    const points = [...this.untold]
    this.untold.clear()
    for (const point of points) this.changed.emit(point)
  }
}
