import { clamp } from '../util/lists.ts'
import { distance } from './point.ts'
import type { Scale } from './scale.ts'
import type { Sizes } from '../config.ts'
import type { Random } from '../ports.ts'
import type { Cancellation } from '../util/cancellation.ts'
import type { Contact } from '../wire/messages.ts'

/** Why we keep a link. */
export const Use = { neighbour: 1, entry: 2, greeting: 4, middle: 8, carried: 16 } as const
export type Use = typeof Use[keyof typeof Use] // eslint-disable-line @typescript-eslint/no-redeclare

/** No other peer can be usefully nearer than this. */
export const NEAR_ENOUGH_MS = 10

/** Timers and a busy event loop make anything shorter mostly false alarms. */
const SHORTEST_WAIT_MS = 50
const USUAL_JITTER_MS = 5
const UNMEASURED_WAIT_MS = 1000
const LONGEST_WAIT_MS = 10_000

/** A peer that we have a link to, or are opening or reopening one to. Each group of fields is written by the part that is named above it. */
export class Peer {
  // `Reception`: what it has told us. Until it has, `Links` gives it the addresses of hearsay.
  index = 0
  position = 0
  addresses: Uint8Array[] = []
  serving = false
  density = 0
  layout = 0
  full: true | undefined = undefined
  subnet: string | undefined = undefined
  /** What its clock showed when our `elapsed` was 0. `Clocks` forgets this when ours jumps. */
  epoch: number | undefined = undefined
  /** `Reception` opens a link, and `Links` shuts it. */
  open = false
  greetedAt = 0
  /** It was met outside the overlay. `Join` clears this when it compares our networks. */
  introduced = false

  // `Links`
  opening: Promise<boolean> | undefined = undefined

  // `Bridges`
  /** The middle that carries the link, if it has no connection of its own. */
  via: Peer | undefined = undefined

  // `Keeper`
  uses = 0
  needsUs = false
  /** Which cap its link counts towards, or that it was turned away. */
  seat: 'inboundLinks' | 'clients' | 'refused' | undefined = undefined

  // `Calls`
  toldNeeded = false
  awaited = 0

  // `Requests`
  /** Its requests that we are working on. */
  jobs: Map<number, Cancellation> | undefined = undefined
  watches = 0
  /** When its allowance of requests will be whole again. */
  allowanceAt = 0

  // `RingView`
  onRing = false
  offset = 0

  // `Table`
  /** How many of our table's entries link to it. */
  entries = 0

  // Its own methods.
  heardAt = 0
  /** It missed a reply. Any frame from it clears this. */
  suspect = false
  /** About the least round trip seen, which says how near it is however busy either end was. One that is not measured is the farthest of all. */
  nearestMs = Infinity
  private smoothedMs = 0
  private deviationMs = 0
  private lastAgreed = false
  private card: Contact | undefined = undefined

  constructor (readonly id: string, public scale: Scale, public sizes: Sizes) {}

  get isNeighbour (): boolean {
    return (this.uses & Use.neighbour) !== 0
  }

  /** We picked it, and not it us. Anyone can call on us, and claim whichever of its positions suits it. */
  get isChosen (): boolean {
    return (this.uses & (Use.neighbour | Use.entry)) !== 0
  }

  /** What it says of itself now is its own word, and we chose to ask it. */
  get isFirstHand (): boolean {
    return this.isChosen && this.isDirect && this.responsive
  }

  /** Whether a request sent now can expect a reply. */
  get responsive (): boolean {
    return this.open && !this.suspect
  }

  get isDirect (): boolean {
    return this.open && this.via === undefined
  }

  get isMeasured (): boolean {
    return this.nearestMs < Infinity
  }

  get kept (): boolean {
    return this.uses !== 0 || this.needsUs
  }

  get contact (): Contact {
    const { id, index, addresses, full, scale: { size }, card } = this
    if (card?.size === size && card.index === index && card.addresses === addresses && card.full === full) return card
    return (this.card = { id, index, size, addresses, full })
  }

  /** How long a reply may take before we try another peer too: TCP's retransmission timer (RFC 6298). */
  get shortWaitMs (): number {
    if (!this.isMeasured) return UNMEASURED_WAIT_MS
    return clamp(this.smoothedMs * 1.25 + 4 * this.deviationMs + SHORTEST_WAIT_MS / 2, SHORTEST_WAIT_MS, LONGEST_WAIT_MS)
  }

  /** When a reply is merely later than usual. */
  get usualWaitMs (): number {
    return this.isMeasured ? this.smoothedMs + this.deviationMs + USUAL_JITTER_MS : UNMEASURED_WAIT_MS
  }

  /** Its last round trip bore out the least, and no old delay still stretches the waits. */
  get isWellMeasured (): boolean {
    return this.lastAgreed && this.shortWaitMs <= 3 * this.nearestMs + SHORTEST_WAIT_MS
  }

  heard (now: number): void {
    this.heardAt = now
    this.suspect = false
  }

  missedReply (): void {
    this.suspect = true
  }

  measured (roundTripMs: number): void {
    this.lastAgreed = Math.abs(roundTripMs - this.nearestMs) <= roundTripMs / 10 + USUAL_JITTER_MS
    // Every earlier sample, if there was any, was taken while one end was busy.
    if (roundTripMs < this.nearestMs / 2) this.restart(roundTripMs)
    this.deviationMs += (Math.abs(roundTripMs - this.smoothedMs) - this.deviationMs) / 4
    this.smoothedMs += (roundTripMs - this.smoothedMs) / 8
    this.nearestMs = Math.min(roundTripMs, this.nearestMs * 1.02)
  }

  /** Forgets the delays of a busier time, if this round trip shows that it is over. */
  calmed (roundTripMs: number): void {
    if (roundTripMs < this.smoothedMs) this.restart(roundTripMs)
  }

  private restart (roundTripMs: number): void {
    this.smoothedMs = roundTripMs
    this.deviationMs = roundTripMs / 8
  }
}

export function byNearness (a: Peer, b: Peer): number {
  return a.nearestMs === b.nearestMs ? 0 : a.nearestMs - b.nearestMs
}

/** An aim names one of so many places in a cover. */
export const AIMS = 255

export const anyAim = (random: Random): number => 1 + Math.floor(AIMS * random.fraction())

/** A member this share of a cover away from the place aimed at will do. With more leeway, paths meet at the best-placed members. */
const AIM_LEEWAY = 1 / 8

/** Members of a point's cover: first the nearest of those at the place aimed at, and then by how far they miss it. */
export function byAim (point: number, aim: number, reach: number): (a: Peer, b: Peer) => number {
  const miss = ({ position }: Peer): number => Math.max(reach * AIM_LEEWAY, Math.abs(distance(position, point) - reach * aim / AIMS))
  return (a, b) => miss(a) - miss(b) || byNearness(a, b)
}
