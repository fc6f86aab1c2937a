import { placeOf } from '../links/greeting.ts'
import { Use } from '../links/peer.ts'
import { distance } from '../ring/point.ts'
import { scaleOf, sureReach } from '../ring/scale.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { MINUTE_MS } from '../util/time.ts'
import { chooseGeometry } from './choose.ts'
import { Entry, Fit } from './entry.ts'
import type { Geometry } from './geometry.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../links/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_CANDIDATES = 8
const FULL_FOR_MS = 10 * MINUTE_MS

/** A new link costs messages and load, so it must be clearly nearer than the old. */
const NEARER = 0.85
const NEARER_MS = 2

/** The links that the geometry asks for: which peer serves which entry. `TableUpkeep` finds the peers. */
export class Table {
  geometry: Geometry
  entries = new Map<number, Entry>()
  /** An entry lost its link, or the entries changed. */
  readonly wanting = new Emitter()
  /** Round trips to servers that we no longer have a link to. */
  readonly roundTrips = new BoundedMap<string, number>(512)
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
    const released = [...old.values()].flatMap(entry => entry.links)
    this.geometry = chooseGeometry(this.context, this.ring)
    this.entries = new Map()
    for (const target of this.ring.whole ? [] : this.geometry.targets()) {
      const ours = self.serving && target.everyone !== true && distance(self.position, target.start) + target.span < sureReach(self.scale, self.scale.reach)
      if (ours) continue
      const before = old.get(target.key)
      const entry = before?.target.start === target.start ? before : new Entry(target)
      const had = entry.links
      entry.target = target
      entry.links = []
      this.entries.set(target.key, entry)
      for (const peer of had) this.offer(entry, peer, Fit.perhaps)
      this.offerLinked(entry)
      this.setCandidates(entry, entry.candidates)
      if (target.everyone === true || entry.links.length === 0 || this.fitOf(entry, entry.links[0]) > Fit.nearHome) entry.askAt = 0
    }
    for (const peer of released) this.count(peer, -1)
    this.wanting.emit()
  }

  fitOf (entry: Entry, peer: Peer): number {
    return entry.fit(peer.position, peer.scale.reach, this.context.self.scale)
  }

  fitOfContact (entry: Entry, contact: Contact): number {
    const position = placeOf(this.context, contact)
    return position === undefined ? Fit.no : entry.fit(position, scaleOf(contact.size, this.context.config.replication).reach, this.context.self.scale)
  }

  /** Links the entry to the peer if it suits at least as well as `worst`, and better than the present link. */
  offer (entry: Entry, peer: Peer, worst: number): boolean {
    const fit = this.fitOf(entry, peer)
    if (fit > worst || !peer.onRing || entry.links.includes(peer) || this.isFull(peer.id) || this.entries.get(entry.target.key) !== entry) return false
    const rival = entry.target.everyone === true ? undefined : entry.links.at(0)
    if (rival !== undefined && !this.beats(entry, peer, fit, rival)) return false
    if (entry.links.length >= this.context.config.limits.neighbours || this.crowdsSubnet(peer, rival)) return false
    entry.links = [...entry.links.filter(link => link !== rival), peer]
    entry.candidates = entry.candidates.filter(contact => contact.id !== peer.id)
    this.count(peer, 1)
    if (rival !== undefined) {
      if (rival.responsive) this.setCandidates(entry, [...entry.candidates, rival.contact])
      this.count(rival, -1)
    }
    return true
  }

  offerToAll (peer: Peer): void {
    for (const entry of this.entries.values()) this.offer(entry, peer, Fit.covers)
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
  setCandidates (entry: Entry, contacts: Contact[]): void {
    const { random, config } = this.context
    const distinct = new Map(contacts.map(contact => [contact.id, contact]))
    for (const link of entry.links) distinct.delete(link.id)
    entry.candidates = shuffled(random, [...distinct.values()])
      .map(contact => ({ contact, fit: this.fitOfContact(entry, contact), ms: this.roundTripTo(contact.id) ?? 1e9 }))
      .filter(({ fit }) => fit !== Fit.no)
      .sort((a, b) => a.fit - b.fit || a.ms - b.ms)
      .slice(0, entry.target.everyone === true ? config.limits.neighbours : MAX_CANDIDATES)
      .map(({ contact }) => contact)
  }

  roundTripTo (id: string): number | undefined {
    const nearestMs = this.links.peers.get(id)?.nearestMs ?? Infinity
    return nearestMs === Infinity ? this.roundTrips.get(id) : nearestMs
  }

  isFull (id: string): boolean {
    return this.full.size > 0 && (this.full.get(id) ?? 0) > this.context.clock.elapsed()
  }

  /** The peer has no room for our link. It can still be dialled as a spare. */
  turnedAwayBy (peer: Peer, elsewhere: Contact[]): void {
    this.full.set(peer.id, this.context.clock.elapsed() + FULL_FOR_MS)
    for (const entry of this.remove(peer)) this.setCandidates(entry, [...entry.candidates, ...elsewhere, peer.contact])
  }

  /** Returns the entries that it served. */
  remove (peer: Peer): Entry[] {
    if (peer.entries === 0) return []
    const served = [...this.entries.values()].filter(entry => entry.links.includes(peer))
    for (const entry of served) {
      entry.links = entry.links.filter(link => link !== peer)
      entry.samples = Math.floor(entry.samples / 2)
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
