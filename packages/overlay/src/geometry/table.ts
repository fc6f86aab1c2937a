import { placeOf } from '../links/greeting.ts'
import { Use, byNearness } from '../ring/peer.ts'
import { distance, separation } from '../ring/point.ts'
import { scaleOf, sureReach } from '../ring/scale.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { MINUTE_MS } from '../util/time.ts'
import { chooseGeometry } from './choose.ts'
import { UNKNOWN_MS } from './cover.ts'
import { Entry, Fit, NEARER, NEARER_MS } from './entry.ts'
import type { Named } from './cover.ts'
import type { Candidate } from './entry.ts'
import type { Geometry } from './geometry.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_CANDIDATES = 6
const FULL_FOR_MS = 10 * MINUTE_MS
/** An entry that loses its link counts as having had this many samples, and may take the rest again. */
const SAMPLES_AFTER_LOSS = 1

function byPromise (a: Candidate, b: Candidate): number {
  return Number(a.full) - Number(b.full) || a.fit - b.fit || a.roundTripMs - b.roundTripMs
}

/** Whether an entry that wants a server of its own is making do with another entry's. */
function isShared (entry: Entry, link: Peer): boolean {
  return entry.target.distinct === true && link.entries > 1
}

/**
 * The links that the geometry asks for: which peer serves which entry. `TableUpkeep` finds the peers.
 * `peer.entries` counts the entries that link to a peer, and the link is kept for as long as that is above 0.
 */
export class Table {
  geometry: Geometry
  entries = new Map<number, Entry>()
  /** An entry lost its link, or the entries changed. */
  readonly wanting = new Emitter()
  /** When the entries last changed. */
  retargetedAt = 0
  /** The entries in their order, and their targets' starts, which can be scanned without touching them. */
  private listed: Entry[] = []
  private starts: number[] = []
  /** Round trips to servers that we no longer have a link to. */
  private readonly roundTrips = new BoundedMap<string, number>(128)
  /** Servers that turned us away, and until when we leave them alone. */
  private readonly full = new BoundedMap<string, number>(128)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links
  ) {
    this.geometry = chooseGeometry(context, ring)
  }

  /** The distinct peers that entries link to, in the geometry's order. */
  peers (): Peer[] {
    const peers = new Set<Peer>()
    for (const entry of this.entries.values()) {
      for (const peer of entry.links) peers.add(peer)
    }
    return [...peers]
  }

  /** Follows a change of position, estimate, layout or mode, and keeps every link that still suits. */
  retarget (): void {
    const { self, clock } = this.context
    const { entries: old, listed: formerly, starts } = this
    this.geometry = chooseGeometry(this.context, this.ring)
    this.entries = new Map()
    const released: Peer[] = []
    for (const target of this.ring.whole ? [] : this.geometry.targets()) {
      const isInOurSegment = self.serving && distance(self.position, target.start) + target.span < sureReach(self.scale, self.scale.reach)
      if (isInOurSegment && target.everyone !== true) continue
      const same = old.get(target.key)
      const entry = same?.target.start === target.start ? same : new Entry(target)
      const had = entry.links
      entry.target = target
      this.entries.set(target.key, entry)
      if (this.isSuited(entry) && had.length <= (target.links ?? 1)) {
        this.rank(entry, entry.candidates)
        if (had.some(peer => isShared(entry, peer))) entry.askAt = 0
        continue
      }
      entry.links = []
      released.push(...had)
      for (const peer of had) this.offer(entry, peer, Fit.perhaps)
      this.offerLinked(entry)
      // When sectors halve or double, an old entry next door knows much the same servers.
      const forebear = entry === same ? same : formerly[starts.findIndex(start => separation(start, target.start) <= target.span + 1)]
      this.rank(entry, forebear?.candidates.map(candidate => ({ ...candidate })) ?? [])
      if (!this.isSuited(entry)) entry.askAt = 0
      else if (entry !== same && forebear !== undefined && entry.candidates.length >= 2 && !forebear.filling) entry.inherit(forebear)
    }
    for (const entry of formerly) {
      if (this.entries.get(entry.target.key) !== entry) released.push(...entry.links)
    }
    this.listed = [...this.entries.values()]
    this.starts = this.listed.map(entry => entry.target.start)
    this.retargetedAt = clock.elapsed()
    for (const peer of released) this.count(peer, -1)
    this.wanting.emit()
  }

  /** Whether a server that fits this well would give the entry a link that it lacks. */
  wants (entry: Entry, fit: number): boolean {
    const wanted = fit === Fit.perhaps || this.isSpent() ? 1 : entry.target.links ?? 1
    return entry.links.filter(peer => peer.responsive && !isShared(entry, peer) && this.fitOf(entry, peer) <= fit).length < wanted
  }

  fitOf (entry: Entry, peer: Peer): number {
    return entry.fit(peer.position, peer.scale.reach, this.context.self.scale)
  }

  /** Links the entry to the peer if it suits at least as well as `worst`, and there is room or it beats a present link. */
  offer (entry: Entry, peer: Peer, worst: number): boolean {
    const fit = this.fitOf(entry, peer)
    if (fit > worst || !peer.onRing || entry.links.includes(peer) || this.isFull(peer.id) || this.entries.get(entry.target.key) !== entry) return false
    const rival = this.rivalIn(entry, peer, fit)
    if (rival !== undefined && !this.beats(entry, peer, fit, rival)) return false
    if (entry.links.length >= this.context.config.limits.neighbours || this.crowdsSubnet(peer, rival)) return false
    entry.links = entry.links.filter(link => link !== rival).concat(peer)
    this.count(peer, 1)
    const displaced = rival?.responsive === true ? [this.candidateFor(rival.contact, rival.position, rival.nearestMs)] : []
    this.rank(entry, [...displaced, ...entry.candidates])
    if (rival !== undefined) this.count(rival, -1)
    return true
  }

  /** Puts the peer in place of all the entry's links, however near they are. */
  replaceLinks (entry: Entry, peer: Peer): boolean {
    const had = entry.links
    entry.links = []
    const isTaken = this.offer(entry, peer, Fit.covers)
    if (!isTaken) entry.links = had
    for (const link of isTaken ? had : []) this.count(link, -1)
    return isTaken
  }

  offerToAll (peer: Peer): void {
    const { listed, starts, context: { self: { scale: { reach } } } } = this
    const { position } = peer
    for (let i = 0; i < listed.length; i++) {
      if (separation(position, starts[i]) < reach) this.offer(listed[i], peer, Fit.covers)
    }
  }

  /** Tries the servers that we have a link to anyway, which costs no dial. */
  offerLinked (entry: Entry): void {
    const { start, span, everyone } = entry.target
    const peers = everyone === true ? this.ring.peers : this.ring.coverOf(start)
    for (const peer of peers) {
      if (peer.responsive && (peer.kept || span === 0)) this.offer(entry, peer, Fit.covers)
    }
  }

  /** In random order, so that load spreads and the namer cannot pick for us. */
  candidatesAmong (entry: Entry, named: readonly Named[]): Candidate[] {
    return shuffled(this.context.random, named).flatMap(({ contact, guessMs }) => {
      const position = placeOf(this.context, contact)
      // A server bridges to those that it cannot dial.
      if (position === undefined || !(this.context.self.serving || this.links.canReach(contact))) return []
      const candidate = this.candidateFor(contact, position, guessMs)
      return [{ ...candidate, fit: entry.fit(position, candidate.scale.reach, this.context.self.scale) }]
    })
  }

  setCandidates (entry: Entry, named: readonly Named[], kept: readonly Candidate[] = []): void {
    this.rank(entry, [...kept, ...this.candidatesAmong(entry, named)])
    for (const candidate of entry.candidates) {
      const { id } = candidate.contact
      const linkedMs = this.links.peers.get(id)?.nearestMs ?? Infinity
      const knownMs = linkedMs < Infinity ? linkedMs : this.roundTrips.get(id)
      if (knownMs !== undefined) candidate.roundTripMs = Math.ceil(knownMs)
    }
    entry.candidates.sort(byPromise)
  }

  /** Notes a candidate's round trip, so that the nearest become the spares and none is sampled twice. */
  measured (entry: Entry, candidate: Candidate, roundTripMs: number): void {
    if (roundTripMs < Infinity) this.roundTrips.set(candidate.contact.id, candidate.roundTripMs = Math.ceil(roundTripMs))
    entry.candidates.sort(byPromise)
  }

  isFull (id: string): boolean {
    return this.full.size > 0 && (this.full.get(id) ?? 0) > this.context.clock.elapsed()
  }

  /** Whether servers have turned us away lately, so that we know whom to dial though we may have no link. */
  get turnedAway (): boolean {
    return this.listed.some(entry => entry.candidates.some(({ contact }) => this.isFull(contact.id)))
  }

  /** The peer has no room for our link. It can still be dialled as a spare. */
  turnedAwayBy (peer: Peer, elsewhere: Contact[]): void {
    this.full.set(peer.id, this.context.clock.elapsed() + FULL_FOR_MS)
    const named = [...elsewhere, peer.contact].map(contact => ({ contact, guessMs: UNKNOWN_MS }))
    for (const entry of this.remove(peer)) this.setCandidates(entry, named, entry.candidates)
  }

  /** Returns the entries that it served. */
  remove (peer: Peer): Entry[] {
    if (peer.entries === 0) return []
    const served = this.listed.filter(entry => entry.links.includes(peer))
    for (const entry of served) {
      entry.links = entry.links.filter(link => link !== peer)
      entry.samples = Math.min(entry.samples, SAMPLES_AFTER_LOSS)
      entry.askAt = 0
      this.count(peer, -1)
    }
    this.wanting.emit()
    return served
  }

  private isSpent (): boolean {
    return this.links.keeper.used >= this.context.config.maxLinks
  }

  private isSuited (entry: Entry): boolean {
    const { everyone, links = 1 } = entry.target
    return everyone !== true && entry.links.length >= Math.ceil(links / 2) && entry.links.every(peer => this.fitOf(entry, peer) === Fit.home)
  }

  private candidateFor (contact: Contact, position: number, roundTripMs: number): Candidate {
    const scale = scaleOf(contact.size, this.context.config.replication)
    // Clients have seats of their own.
    const full = contact.full === true && this.context.self.serving
    return { contact, position, scale, fit: Fit.no, full, roundTripMs: Number.isFinite(roundTripMs) ? Math.ceil(roundTripMs) : UNKNOWN_MS }
  }

  /** Keeps the best of those that are not links already: by fit, then by round trip. */
  private rank (entry: Entry, candidates: readonly Candidate[]): void {
    const { config, self } = this.context
    const room = entry.target.everyone === true ? config.limits.neighbours : MAX_CANDIDATES
    const taken = entry.links.map(peer => peer.position)
    for (const candidate of candidates) candidate.fit = entry.fit(candidate.position, candidate.scale.reach, self.scale)
    entry.candidates = candidates
      .filter(({ fit }) => fit !== Fit.no)
      .sort(byPromise)
      .filter(({ position }) => !taken.includes(position) && taken.push(position))
      .slice(0, room)
  }

  /** The link that a newcomer must beat, if the entry has no room for it. */
  private rivalIn (entry: Entry, peer: Peer, fit: number): Peer | undefined {
    const { links, target } = entry
    if (target.everyone === true || links.length === 0) return undefined
    const worstFirst = (a: Peer, b: Peer): number =>
      Number(a.responsive) - Number(b.responsive) || this.fitOf(entry, b) - this.fitOf(entry, a) || byNearness(b, a)
    const worst = links.length === 1 ? links[0] : [...links].sort(worstFirst)[0]
    const hasRoom = links.length < (target.links ?? 1) && (peer.uses !== 0 || !this.isSpent())
    // A server that may not cover the target is only ever an entry's one link.
    return hasRoom && fit !== Fit.perhaps && this.fitOf(entry, worst) < Fit.perhaps ? undefined : worst
  }

  private beats (entry: Entry, peer: Peer, fit: number, rival: Peer): boolean {
    const rivalFit = this.fitOf(entry, rival)
    if (!rival.responsive) return peer.responsive
    if (fit !== rivalFit) return fit < rivalFit
    if (entry.target.distinct === true && (peer.entries > 0 || isShared(entry, rival))) return peer.entries === 0
    if (fit === Fit.perhaps) return distance(peer.position, entry.target.start) < distance(rival.position, entry.target.start)
    return peer.nearestMs < Math.min(rival.nearestMs * NEARER, rival.nearestMs - NEARER_MS)
  }

  private crowdsSubnet (peer: Peer, rival: Peer | undefined): boolean {
    if (peer.subnet === undefined || peer.entries > 0) return false
    return this.peers().filter(other => other !== rival && other.subnet === peer.subnet).length >= this.context.config.limits.serversPerSubnet
  }

  private count (peer: Peer, change: 1 | -1): void {
    peer.entries += change
    if (peer.entries === (change === 1 ? 1 : 0)) this.links.keeper.use(peer, Use.entry, change === 1)
  }
}
