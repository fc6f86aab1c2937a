import { placeOf } from '../links/greeting.ts'
import { Use } from '../links/peer.ts'
import { distance, separation } from '../ring/point.ts'
import { scaleOf, sureReach } from '../ring/scale.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { MINUTE_MS } from '../util/time.ts'
import { chooseGeometry } from './choose.ts'
import { Entry, Fit } from './entry.ts'
import type { Candidate } from './entry.ts'
import type { Geometry } from './geometry.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../links/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_CANDIDATES = 8
const FULL_FOR_MS = 10 * MINUTE_MS
/** An entry that loses its link counts as having had this many samples, and may take the rest again. */
const SAMPLES_AFTER_LOSS = 3

/** A new link costs messages and load, so it must be clearly nearer than the old. */
const NEARER = 0.85
const NEARER_MS = 2

function byPromise (a: Candidate, b: Candidate): number {
  return a.fit - b.fit || Math.min(a.roundTripMs ?? 1e9, 1e9) - Math.min(b.roundTripMs ?? 1e9, 1e9)
}

/** The links that the geometry asks for: which peer serves which entry. `TableUpkeep` finds the peers. */
export class Table {
  geometry: Geometry
  entries = new Map<number, Entry>()
  /** An entry lost its link, or the entries changed. */
  readonly wanting = new Emitter()
  /** Of the entries' targets, in their order, to be scanned without touching the entries. */
  private starts: number[] = []
  /** Round trips to servers that we no longer have a link to. */
  private readonly roundTrips = new BoundedMap<string, number>(512)
  /** Servers that turned us away, and until when we leave them alone. */
  private readonly full = new BoundedMap<string, number>(128)

  constructor (private readonly context: Context, private readonly ring: RingView, private readonly links: Links) {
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
    const { self } = this.context
    const old = this.entries
    const [formerly, starts] = [[...old.values()], this.starts]
    const released = formerly.flatMap(entry => entry.links)
    this.geometry = chooseGeometry(this.context, this.ring)
    this.entries = new Map()
    for (const target of this.ring.whole ? [] : this.geometry.targets()) {
      const ours = self.serving && target.everyone !== true && distance(self.position, target.start) + target.span < sureReach(self.scale, self.scale.reach)
      if (ours) continue
      const same = old.get(target.key)
      const entry = same?.target.start === target.start ? same : new Entry(target)
      const had = entry.links
      entry.target = target
      entry.links = []
      this.entries.set(target.key, entry)
      for (const peer of had) this.offer(entry, peer, Fit.perhaps)
      this.offerLinked(entry)
      // When home shifts or zones halve, an old entry next door knows much the same servers.
      const forebear = entry === same ? same : formerly[starts.findIndex(start => separation(start, target.start) <= target.span + 1)]
      this.setCandidates(entry, forebear?.candidates.map(({ contact }) => contact) ?? [])
      const suited = entry.links.length > 0 && this.fitOf(entry, entry.links[0]) <= Fit.nearHome && target.everyone !== true
      if (!suited) entry.askAt = 0
      else if (entry !== same && forebear !== undefined && entry.candidates.length >= 2 && !forebear.filling) entry.inherit(forebear)
    }
    this.starts = [...this.entries.values()].map(entry => entry.target.start)
    for (const peer of released) this.count(peer, -1)
    this.wanting.emit()
  }

  fitOf (entry: Entry, peer: Peer): number {
    return entry.fit(peer.position, peer.scale.reach, this.context.self.scale)
  }

  /** Links the entry to the peer if it suits at least as well as `worst`, and better than the present link. */
  offer (entry: Entry, peer: Peer, worst: number): boolean {
    const fit = this.fitOf(entry, peer)
    if (fit > worst || !peer.onRing || entry.links.includes(peer) || this.isFull(peer.id) || this.entries.get(entry.target.key) !== entry) return false
    const rival = entry.target.everyone === true ? undefined : entry.links.at(0)
    if (rival !== undefined && !this.beats(entry, peer, fit, rival)) return false
    if (entry.links.length >= this.context.config.limits.neighbours || this.crowdsSubnet(peer, rival)) return false
    entry.links = [...entry.links.filter(link => link !== rival), peer]
    entry.candidates = entry.candidates.filter(({ contact }) => contact.id !== peer.id)
    this.count(peer, 1)
    if (rival !== undefined) {
      if (rival.responsive) entry.candidates = [{ contact: rival.contact, fit: this.fitOf(entry, rival), roundTripMs: rival.nearestMs }, ...entry.candidates].sort(byPromise).slice(0, MAX_CANDIDATES)
      this.count(rival, -1)
    }
    return true
  }

  offerToAll (peer: Peer): void {
    const { reach } = this.context.self.scale
    const { position } = peer
    const entries = [...this.entries.values()]
    for (let i = 0; i < entries.length; i++) {
      if (separation(position, this.starts[i]) < reach) this.offer(entries[i], peer, Fit.covers)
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

  /** Keeps the best: by fit, then by round trip where known, else at random so that load spreads. */
  setCandidates (entry: Entry, contacts: readonly Contact[]): void {
    const { random, config, self } = this.context
    const candidates: Candidate[] = []
    for (const contact of contacts) {
      const position = placeOf(this.context, contact)
      const fit = position === undefined ? Fit.no : entry.fit(position, scaleOf(contact.size, config.replication).reach, self.scale)
      if (fit !== Fit.no) candidates.push({ contact, fit, roundTripMs: undefined })
    }
    const room = entry.target.everyone === true ? config.limits.neighbours : MAX_CANDIDATES
    entry.candidates = []
    for (const candidate of shuffled(random, candidates).sort((a, b) => a.fit - b.fit)) {
      const { id } = candidate.contact
      if (entry.links.some(link => link.id === id) || entry.candidates.some(other => other.contact.id === id)) continue
      candidate.roundTripMs = this.roundTripTo(id)
      if (entry.candidates.push(candidate) === room) break
    }
    entry.candidates.sort(byPromise)
  }

  addCandidates (entry: Entry, contacts: readonly Contact[]): void {
    this.setCandidates(entry, [...contacts, ...entry.candidates.map(({ contact }) => contact)])
  }

  /** Notes a candidate's round trip, so that the nearest become the spares and none is sampled twice. */
  measured (entry: Entry, candidate: Candidate, roundTripMs: number): void {
    this.roundTrips.set(candidate.contact.id, candidate.roundTripMs = roundTripMs)
    entry.candidates.sort(byPromise)
  }

  private roundTripTo (id: string): number | undefined {
    const nearestMs = this.links.peers.get(id)?.nearestMs ?? Infinity
    return nearestMs === Infinity ? this.roundTrips.get(id) : nearestMs
  }

  isFull (id: string): boolean {
    return this.full.size > 0 && (this.full.get(id) ?? 0) > this.context.clock.elapsed()
  }

  /** The peer has no room for our link. It can still be dialled as a spare. */
  turnedAwayBy (peer: Peer, elsewhere: Contact[]): void {
    this.full.set(peer.id, this.context.clock.elapsed() + FULL_FOR_MS)
    for (const entry of this.remove(peer)) this.addCandidates(entry, [...elsewhere, peer.contact])
  }

  /** Returns the entries that it served. */
  remove (peer: Peer): Entry[] {
    if (peer.entries === 0) return []
    const served = [...this.entries.values()].filter(entry => entry.links.includes(peer))
    for (const entry of served) {
      entry.links = entry.links.filter(link => link !== peer)
      entry.samples = Math.min(entry.samples, SAMPLES_AFTER_LOSS)
      entry.askAt = 0
      this.count(peer, -1)
    }
    this.wanting.emit()
    return served
  }

  private beats (entry: Entry, peer: Peer, fit: number, rival: Peer): boolean {
    const rivalFit = this.fitOf(entry, rival)
    if (!rival.responsive) return peer.responsive
    if (fit !== rivalFit) return fit < rivalFit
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
