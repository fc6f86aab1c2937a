import { contains, isArc, overlaps } from '../ring/arc.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS, jittered, sleep, within } from '../util/time.ts'
import { differencesIn } from '../wire/message.ts'
import { Puller } from './pull.ts'
import type { Context } from '../context.ts'
import type { Calls } from '../links/calls.ts'
import type { Neighbours } from '../membership/neighbours.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings, Source } from '../store/holdings.ts'
import type { Arc, Compare, Differences } from '../wire/messages.ts'

/** For differences, and again for leavers. Each peer has one of each. */
const MAX_PULLS = 128
const MEND_AT_MOST_EVERY_MS = 250
/** For this long after our segment grows, we do not say "nothing here" of a part that we have not fetched. */
const FETCH_DEADLINE_MS = MINUTE_MS
/** Servers that start together all wait for each other, so those that are fetching themselves are believed after this long. */
const UNSURE_SOURCES_MS = 3 * SECOND_MS
/** The close watch compares with two neighbours only, and they could both be liars. */
const COMPARE_WITH_ANY_MS = 15 * MINUTE_MS
const COMPARE_TAIL_MS = 2 * MINUTE_MS
const SLOWEST_RETRY_MS = 10 * MINUTE_MS

type Fetching = 'fetched' | 'unsure' | 'failed'

/**
 * Holders repair: they fetch what a longer segment takes in, and whatever a neighbour's digest shows them to lack.
 * Always: `fetched` lies within our segment, and a peer has at most one pull for a difference in hand.
 */
export class Repair {
  /** We gained records that a neighbour should have given us earlier. */
  readonly learned = new Emitter()
  private readonly puller: Puller
  private readonly pulling = new Set<Peer>()
  private readonly leaving = new Set<Peer>()
  private readonly inheriting = new Set<Peer>()
  /** Those that we have just compared with, and a point at which they have been found to differ since. */
  private readonly mending = new Map<Peer, number | undefined>()
  private readonly fruitless = new WeakMap<Peer, { count: number, until: number }>()
  private readonly compareAlarm: Alarm
  private readonly tailAlarm: Alarm
  /** How much of our segment, from its start, we have fetched. */
  private fetched = 0
  private deadline = 0
  private generation = 0
  private catchingUp = false

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly calls: Calls,
    private readonly neighbours: Neighbours,
    private readonly holdings: Holdings,
    private readonly namespaces: Namespaces,
    verifier: Verifier
  ) {
    this.puller = new Puller(context, ring, calls, holdings, verifier)
    this.compareAlarm = new Alarm(context.clock, () => this.compareWithAny())
    this.tailAlarm = new Alarm(context.clock, () => this.compareTail())
    ring.changed.on(() => this.follow())
    neighbours.settled.on(() => this.follow())
  }

  start (): void {
    this.compareAlarm.set(jittered(this.context.random, COMPARE_WITH_ANY_MS))
    this.tailAlarm.set(jittered(this.context.random, COMPARE_TAIL_MS))
  }

  get fetching (): boolean {
    return this.fetched < this.ring.length && this.ring.peers.length > 0 && (this.context.clock.elapsed() < this.deadline || this.holdings.shelves.isLoading)
  }

  isFetching (point: number): boolean {
    return distance(this.context.self.position, point) >= this.fetched && this.fetching
  }

  /** What we hold may be stale: we have been away, or sit somewhere new. */
  startOver (): void {
    this.fetched = 0
    this.generation++
    this.puller.reconsider()
    this.deadline = this.context.clock.elapsed() + FETCH_DEADLINE_MS
    this.follow()
  }

  /** Our digests of a range that we share with a neighbour. */
  digestsFor (peer: Peer): Compare | undefined {
    if (this.catchingUp || this.holdings.shelves.isLoading) return undefined
    const shared = overlaps(this.ring.segment, this.ring.segmentOf(peer))
    return shared.length === 0 ? undefined : this.digests(shuffled(this.context.random, shared)[0])
  }

  /** Answers a peer's digests with the families in which we differ, and fetches our side of the difference. */
  compared (peer: Peer, { arc, digests }: Compare): string[] {
    if (!isArc(arc) || this.holdings.shelves.isLoading) return []
    const supported = this.namespaces.families()
    const differing = digests.filter(({ family, sum }) => supported.includes(family) && this.holdings.shelves.index(family).sum(arc) !== sum)
    if (!this.catchingUp) this.differs(peer, arc, differing.filter(({ sum }) => sum !== 0).map(({ family }) => family))
    return differing.map(({ family }) => family)
  }

  differs (peer: Peer, arc: Arc, families: string[]): void {
    const { clock } = this.context
    const history = this.fruitless.get(peer)
    if (families.length === 0 || !peer.onRing) {
      if (history !== undefined) this.fruitless.delete(peer)
      return
    }
    if (this.pulling.has(peer) || this.pulling.size >= MAX_PULLS || clock.elapsed() < (history?.until ?? 0)) return
    this.pulling.add(peer)
    this.context.lifetime.background(this.pull(peer, arc, families, 'hearsay').then(({ gained }) => {
      const count = gained > 0 ? 0 : (history?.count ?? 0) + 1
      // The first few may only mean that the peer was the one behind.
      this.fruitless.set(peer, { count, until: count < 4 ? 0 : clock.elapsed() + Math.min(SECOND_MS * 2 ** count, SLOWEST_RETRY_MS) })
      if (gained > 0) this.learned.emit()
    }).finally(() => this.pulling.delete(peer)))
  }

  /** A read has found us to differ at a point. The write that one of us missed may have had many keys, so both fetch what they lack around it. */
  mend (peer: Peer, point: number): void {
    const { ring, mending, context: { clock } } = this
    const isResting = mending.has(peer)
    mending.set(peer, isResting ? point : undefined)
    if (isResting) return
    this.reconcile(peer, overlaps(ring.segment, ring.segmentOf(peer)).find(arc => contains(arc, point)) ?? { start: point, length: 1 })
    clock.after(MEND_AT_MOST_EVERY_MS, () => {
      const next = mending.get(peer)
      mending.delete(peer)
      if (next !== undefined) this.mend(peer, next)
    })
  }

  /** Takes what a server that is leaving holds in our segment. Anyone can claim to be leaving, so each gets one turn at a time. */
  async inheritFrom (peer: Peer): Promise<void> {
    if (this.leaving.has(peer) || this.leaving.size >= MAX_PULLS) return
    this.leaving.add(peer)
    if (this.holdings.shelves.isLoading) await this.holdings.shelves.loaded
    await this.fetchFrom(peer, this.ring.segment, 'hearsay').finally(() => this.leaving.delete(peer))
  }

  private async fetchFrom (peer: Peer, arc: Arc, source: Source): Promise<Fetching> {
    const { families, unsure } = await this.compare(peer, arc) ?? {}
    if (families === undefined) return 'failed'
    const { failed, gained } = families.length === 0 ? { failed: false, gained: 0 } : await this.pull(peer, arc, families, source)
    if (gained > 0 && unsure === true) this.learned.emit()
    if (failed) return 'failed'
    return unsure === true ? 'unsure' : 'fetched'
  }

  private digests (arc: Arc): Compare {
    return { arc, digests: this.namespaces.families().map(family => ({ family, sum: this.holdings.shelves.index(family).sum(arc) })) }
  }

  private async compare (peer: Peer, arc: Arc): Promise<Differences | undefined> {
    const reply = await this.calls.ask(peer, { type: 'compare', compare: this.digests(arc) }, { timeoutMs: Math.max(3 * SECOND_MS, peer.shortWaitMs) })
    return differencesIn(reply)
  }

  private async pull (peer: Peer, arc: Arc, families: string[], source: Source): Promise<{ gained: number, failed: boolean }> {
    const total = { gained: 0, failed: false }
    for (const family of this.namespaces.families().filter(name => families.includes(name))) {
      for (const part of overlaps(arc, this.ring.segment)) {
        const { gained, failed } = await this.puller.pull(peer, family, part, source)
        total.gained += gained
        total.failed ||= failed
      }
    }
    return total
  }

  /** A source that is still at it by the deadline may go on, but the rest of repair does not wait for it. */
  private async inherit (peer: Peer, arc: Arc): Promise<Fetching> {
    const { clock } = this.context
    this.inheriting.add(peer)
    const fetching = this.fetchFrom(peer, arc, 'inherited').finally(() => this.inheriting.delete(peer))
    return await within(clock, Math.max(UNSURE_SOURCES_MS, this.deadline - clock.elapsed()), fetching) ?? 'failed'
  }

  private follow (): void {
    const { ring, context } = this
    if (ring.length <= this.fetched || ring.peers.length === 0) {
      this.fetched = ring.length
    } else if (!this.catchingUp) {
      this.deadline = context.clock.elapsed() + FETCH_DEADLINE_MS
      this.catchingUp = true
      context.lifetime.background(this.catchUp().finally(() => { this.catchingUp = false }))
    }
  }

  private async catchUp (): Promise<void> {
    const { ring, context: { self, clock, random } } = this
    const { loaded } = this.holdings.shelves
    await loaded
    if (loaded !== undefined) this.deadline = clock.elapsed() + FETCH_DEADLINE_MS
    for (let isGrounded = true; this.fetched < ring.length && !this.context.lifetime.ended;) {
      await this.neighbours.quiet()
      const { generation, fetched } = this
      const arc = { start: wrap(self.position + fetched), length: Math.max(0, ring.length - fetched) }
      const asksAll: boolean = !isGrounded && clock.elapsed() >= this.deadline - FETCH_DEADLINE_MS + UNSURE_SOURCES_MS
      // Where none is sure, any one may be the last that has a record.
      const sources: Peer[] = asksAll ? ring.neighbours.filter(peer => this.canAsk(peer)) : this.sourcesOf(arc)
      const results = await Promise.all(sources.map(peer => this.inherit(peer, arc)))
      isGrounded = results.length === 0 || results.includes('fetched') || asksAll
      const complete = !results.includes('failed') && isGrounded && ring.shortEnds().length === 0
      if (generation !== this.generation) continue
      if (complete || clock.elapsed() >= this.deadline) this.fetched = Math.min(ring.length, fetched + arc.length)
      else if (this.neighbours.busy && sources.length === 0) await sleep(clock, 20)
      else await sleep(clock, jittered(random, results.includes('failed') ? SECOND_MS : isGrounded ? 100 : 250))
    }
  }

  private canAsk (peer: Peer): boolean {
    return peer.responsive && !this.inheriting.has(peer)
  }

  /** For each end of the arc, the holder that shares most of it, and another at random in case that one lies or is new too. */
  private sourcesOf ({ start, length }: Arc): Peer[] {
    if (length === 0) return []
    const { ring, context: { random, self } } = this
    const [atStart, atEnd] = [start, wrap(start + length - 1)].map(point => ring.coverOf(point).filter(peer => this.canAsk(peer)))
    const ends = [atStart.at(0), atEnd.at(-1), shuffled(random, atEnd).at(0)]
    if (start === self.position) ends.push(shuffled(random, atStart).at(0))
    return [...new Set(ends)].filter(peer => peer !== undefined)
  }

  private compareWithAny (): void {
    const { context, ring } = this
    this.compareAlarm.set(jittered(context.random, COMPARE_WITH_ANY_MS))
    const peer = shuffled(context.random, ring.neighbours).find(neighbour => neighbour.responsive)
    const arc = peer === undefined ? undefined : this.digestsFor(peer)?.arc
    if (peer !== undefined && arc !== undefined) this.reconcile(peer, arc)
  }

  /** If our estimate is lower than our successor's, our segment may end beyond both of those that the close watch compares it with. */
  private compareTail (): void {
    const { context, ring } = this
    this.tailAlarm.set(jittered(context.random, COMPARE_TAIL_MS))
    const successor = ring.at(1)
    const compared = successor === undefined ? RING : successor.offset + ring.segmentOf(successor).length
    if (compared >= ring.length || this.catchingUp) return
    const tail = { start: wrap(context.self.position + compared), length: ring.length - compared }
    const peer = ring.coverOf(tail.start).find(member => member.responsive)
    if (peer !== undefined) for (const arc of overlaps(tail, ring.segmentOf(peer))) this.reconcile(peer, arc)
  }

  private reconcile (peer: Peer, arc: Arc): void {
    if (this.holdings.shelves.isLoading) return
    this.context.lifetime.background(this.compare(peer, arc).then(differences => this.differs(peer, arc, differences?.families ?? [])))
  }
}
