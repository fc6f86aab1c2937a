import { contains, isArc, overlaps } from '../ring/arc.ts'
import { RING, distance, wrap } from '../ring/point.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS, jittered, sleep, within } from '../util/time.ts'
import { Puller } from './pull.ts'
import { Stretches } from './stretches.ts'
import type { Context } from '../context.ts'
import type { Calls } from '../links/calls.ts'
import type { Neighbours } from '../membership/neighbours.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings } from '../store/holdings.ts'
import type { Arc, Compare } from '../wire/messages.ts'
import type { Fetching } from './stretches.ts'

/** For this long after our segment grows, we do not say "nothing here" of a part that we have not fetched. */
const FETCH_DEADLINE_MS = MINUTE_MS
/** Servers that start together all wait for each other, so those that are fetching themselves are believed after this long. */
const UNSURE_HOLDERS_MS = 3 * SECOND_MS
/** The close watch compares with two neighbours only, and they could both be liars. */
const COMPARE_WITH_ANY_MS = 15 * MINUTE_MS
const COMPARE_TAIL_MS = 2 * MINUTE_MS

/** Decides which stretches a holder fetches: what a longer segment takes in, what a leaver holds, and where digests differ. */
export class Repair {
  readonly stretches: Stretches
  private readonly puller: Puller
  private readonly compareAlarm: Alarm
  private readonly tailAlarm: Alarm
  /** How much of our segment, from its start, we have fetched. */
  private fetched = 0
  private deadline = 0
  private generation = 0
  private catchingUp = false

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random' | 'self'>,
    private readonly ring: RingView,
    calls: Calls,
    private readonly neighbours: Neighbours,
    private readonly holdings: Holdings,
    private readonly namespaces: Namespaces,
    verifier: Verifier
  ) {
    this.puller = new Puller(context, ring, calls, holdings, verifier)
    this.stretches = new Stretches(context, { ring, calls, holdings, namespaces, puller: this.puller })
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
    return shared.length === 0 ? undefined : this.stretches.digests(shuffled(this.context.random, shared)[0])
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
    if (families.length === 0) this.stretches.agreed(peer)
    else this.reconcile(peer, arc, families)
  }

  /** A read has found us to differ at a point. The write that one of us missed may have had many keys, so both fetch what they lack around it. */
  mend (peer: Peer, point: number): void {
    const { ring } = this
    this.reconcile(peer, overlaps(ring.segment, ring.segmentOf(peer)).find(arc => contains(arc, point)) ?? { start: point, length: 1 })
  }

  /** Takes what a server that is leaving holds in our segment. */
  async inheritFrom (peer: Peer): Promise<void> {
    await this.stretches.fetch({ cause: 'leaver', peer, arc: this.ring.segment })
  }

  /** A peer that is still at it by the deadline may go on, but the rest of repair does not wait for it. */
  private async fetchNew (peer: Peer, arc: Arc): Promise<Fetching> {
    const { clock } = this.context
    const limitMs = Math.max(UNSURE_HOLDERS_MS, this.deadline - clock.elapsed())
    return await within(clock, limitMs, this.stretches.fetch({ cause: 'new', peer, arc })) ?? 'failed'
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
      const asksAll: boolean = !isGrounded && clock.elapsed() >= this.deadline - FETCH_DEADLINE_MS + UNSURE_HOLDERS_MS
      // Where none is sure, any one may be the last that has a record.
      const holders: Peer[] = asksAll ? ring.neighbours.filter(peer => this.canAsk(peer)) : this.holdersToAsk(arc)
      const results = await Promise.all(holders.map(peer => this.fetchNew(peer, arc)))
      isGrounded = results.length === 0 || results.includes('fetched') || asksAll
      const complete = !results.includes('failed') && isGrounded && ring.shortEnds().length === 0
      if (generation !== this.generation) continue
      if (complete || clock.elapsed() >= this.deadline) this.fetched = Math.min(ring.length, fetched + arc.length)
      else if (this.neighbours.busy && holders.length === 0) await sleep(clock, 20)
      else await sleep(clock, jittered(random, results.includes('failed') ? SECOND_MS : isGrounded ? 100 : 250))
    }
  }

  private canAsk (peer: Peer): boolean {
    return peer.responsive && !this.stretches.isInHand(peer, 'new')
  }

  /** For each end of the arc, the holder that shares most of it, and another at random in case that one lies or is new too. */
  private holdersToAsk ({ start, length }: Arc): Peer[] {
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

  private reconcile (peer: Peer, arc: Arc, families?: string[]): void {
    if (!this.holdings.shelves.isLoading) this.context.lifetime.background(this.stretches.fetch({ cause: 'difference', peer, arc, families }))
  }
}
