import { WHOLE_RING, contains, isArc } from '../ring/arc.ts'
import { separation } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { backoffMs, inLull, MINUTE_MS, SECOND_MS, within } from '../util/time.ts'
import { differencesIn } from '../wire/message.ts'
import { ShadowSet } from './shadow-set.ts'
import type { Backoff } from '../util/time.ts'
import type { Roster } from './roster.ts'
import type { Hint } from './shadow-set.ts'
import type { Context } from '../context.ts'
import type { Bridges } from '../links/bridges.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Arc, Contact } from '../wire/messages.ts'

const MAX_ROUNDS = 24
const FRUITLESS_ROUNDS = 3
const NEARBY_TIMEOUT_MS = 3 * SECOND_MS
/** After this long, a greeting no longer holds up the ones beyond it. */
const GREETING_PATIENCE_MS = 3 * SECOND_MS
/** It doubles with each failure in a row. */
const UNREACHABLE_FOR: Backoff = { firstMs: 10 * SECOND_MS, slowestMs: 2 * MINUTE_MS }
/** Two servers that join this close together may have been told of neither. */
const NEWCOMER_MS = 10 * SECOND_MS
const MAX_NEWCOMERS = 32

/**
 * Finds our neighbours and keeps them found: on joining, after deaths, and when views differ.
 * One round of mending runs at a time, and our sight grows over an arc only once everyone named in it has been tried.
 */
export class Neighbours {
  /** Another server does not know this one, so it may have died. */
  readonly doubted = new Emitter<[Peer]>()
  /** Nothing is left to ask or to greet. */
  readonly settled = new Emitter()
  private readonly shadows: ShadowSet
  private readonly toAsk = new Set<Peer>()
  private newcomers: Array<{ peer: Peer, at: number }> = []
  private mending: Promise<void> | undefined = undefined
  private again = false
  private lead: Promise<unknown> | undefined = undefined
  private readonly searches = new Set<Promise<unknown>>()
  private readonly failures = new BoundedMap<string, number>(128)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly bridges: Bridges,
    private readonly roster: Roster
  ) {
    this.shadows = new ShadowSet(context)
    ring.changed.on(() => {
      if (ring.shortEnds().length > 0) this.mend()
    })
    roster.added.on(peer => {
      this.shadows.delete(peer.id)
      this.failures.delete(peer.id)
      if (peer.isNeighbour) this.newcomers = [...this.recentNewcomers().slice(1 - MAX_NEWCOMERS), { peer, at: context.clock.elapsed() }]
    })
  }

  get busy (): boolean {
    return this.mending !== undefined || this.searches.size > 0
  }

  /** Resolves when the present round of mending ends. */
  async quiet (): Promise<void> {
    await this.mending
  }

  /** While we are looking for our place, having nobody left to ask does not mean that nobody is there. */
  async heldUntil<T> (search: Promise<T>): Promise<T> {
    this.searches.add(search)
    try {
      return await search
    } finally {
      this.searches.delete(search)
      this.mend()
    }
  }

  /** Has the next round begin by greeting these. A distant peer that was asked first would name its own neighbours, and we would dial them all. */
  startFrom (named: Promise<Contact[]>, namer: Peer): void {
    this.lead = named.then(contacts => this.note(contacts, namer))
  }

  /** Takes in hearsay, and greets whoever would be a neighbour. */
  consider (contacts: readonly Contact[], namer: Peer): void {
    if (this.note(contacts, namer)) this.mend()
  }

  /** Our views of the ring differ: find out how. */
  compareWith (peer: Peer): void {
    this.toAsk.add(peer)
    this.mend()
  }

  newcomersFor (greeter: Peer): Contact[] {
    if (!greeter.isNeighbour) return []
    return this.recentNewcomers().filter(({ peer }) => peer !== greeter && peer.isNeighbour).map(({ peer }) => peer.contact)
  }

  mend (): void {
    this.again = true
    if (this.mending !== undefined || this.context.lifetime.ended) return
    this.mending = this.mendUntilQuiet()
    this.context.lifetime.background(this.mending)
  }

  private recentNewcomers (): Array<{ peer: Peer, at: number }> {
    const since = this.context.clock.elapsed() - NEWCOMER_MS
    return this.newcomers.filter(({ at }) => at > since)
  }

  private note (contacts: readonly Contact[], namer: Peer): boolean {
    let noted = false
    for (const contact of contacts) {
      const known = this.links.peers.get(contact.id)
      // One that is being dialled for the first time is waited for like any other.
      const isStable = known !== undefined && (known.onRing || known.opening === undefined)
      if (!this.context.self.serving || isStable || this.roster.avoids(contact.id)) continue
      this.shadows.add(contact, namer.id)
      noted = true
    }
    return noted
  }

  private async mendUntilQuiet (): Promise<void> {
    try {
      // Let the change that called for this finish first.
      await Promise.resolve()
      while (this.again && !this.context.lifetime.ended) {
        this.again = false
        await this.mendOnce()
      }
    } finally {
      this.mending = undefined
    }
    this.settled.emit()
  }

  private async mendOnce (): Promise<void> {
    const { ring, context } = this
    const { lead } = this
    this.lead = undefined
    if (lead !== undefined && await within(context.clock, GREETING_PATIENCE_MS, lead) !== undefined) await this.greetWanted()
    const asked = new Set<Peer>()
    for (let round = 0, fruitless = 0; round < MAX_ROUNDS && fruitless < FRUITLESS_ROUNDS && context.self.serving; round++) {
      const targets = new Set([...this.toAsk, ...ring.shortEnds().flatMap(end => this.nearest(end, asked, fruitless + 1))])
      this.toAsk.clear()
      for (const peer of targets) asked.add(peer)
      const sights = await Promise.all([...targets].map(peer => this.askForNearby(peer)))
      let progress = await this.greetWanted()
      // Only now is everyone that those peers named either linked or unreachable.
      for (const sight of sights) {
        if (sight !== undefined && ring.extend(sight)) progress = true
      }
      if (targets.size === 0 && !progress) break
      fruitless = progress ? 0 : fruitless + 1
    }
    // Nobody can speak for the rest, so the servers that we know are all there are.
    if (ring.shortEnds().length > 0 && this.searches.size === 0) ring.extend(WHOLE_RING)
  }

  private nearest (point: number, asked: Set<Peer>, count: number): Peer[] {
    const { peers } = this.ring
    const before = this.ring.indexBefore(point) + peers.length
    const around = new Set<Peer>()
    for (let step = 0; step < peers.length && around.size < 2 * count; step++) {
      for (const peer of [peers[(before - step) % peers.length], peers[(before + step + 1) % peers.length]]) {
        if (peer?.responsive && !asked.has(peer)) around.add(peer)
      }
    }
    return [...around].sort((a, b) => separation(a.position, point) - separation(b.position, point)).slice(0, count)
  }

  /** Returns the stretch in which the peer knows every server. */
  private async askForNearby (peer: Peer): Promise<Arc | undefined> {
    const { ring, links, context: { clock } } = this
    const known = ring.neighbourPositions
    const timeoutMs = Math.max(NEARBY_TIMEOUT_MS, peer.shortWaitMs)
    const differences = differencesIn(await links.calls.ask(peer, { type: 'nearby', nearby: { known } }, { timeoutMs }))
    if (differences === undefined) return undefined
    const { sight, contacts, unknown } = differences
    if (isArc(sight)) this.shadows.forgetBefore(clock.elapsed() - MINUTE_MS, position => contains(sight, position))
    this.note(contacts, peer)
    for (const neighbour of unknown.length > 0 ? ring.neighbours : []) {
      if (unknown.includes(neighbour.position) && clock.elapsed() - neighbour.heardAt > NEWCOMER_MS) this.doubted.emit(neighbour)
    }
    return isArc(sight) ? sight : undefined
  }

  /** Returns whether anyone new was linked. */
  private async greetWanted (): Promise<boolean> {
    const { ring, roster, links, context } = this
    let linked = false
    const greet = async ({ contact, namer = '' }: Hint): Promise<void> => {
      const peer = await this.bridges.open(contact, links.peers.get(namer))
      if (peer?.onRing === true) linked = true
      else if (!roster.avoids(contact.id)) this.putOff(contact.id)
    }
    for (let wave = 0; wave < MAX_ROUNDS && context.self.serving; wave++) {
      const wanted = this.shadows.takeWanted(ring.peers, position => roster.hasRoomAt(position))
      if (wanted.length === 0) break
      await Promise.all(wanted.map(hint => inLull(context.clock, () => within(context.clock, GREETING_PATIENCE_MS, greet(hint)))))
    }
    return linked
  }

  private putOff (id: string): void {
    const failures = (this.failures.get(id) ?? 0) + 1
    this.failures.set(id, failures)
    this.roster.avoid(id, backoffMs(UNREACHABLE_FOR, failures))
  }
}
