import { placeOf } from '../links/greeting.ts'
import { distance, separation } from '../ring/point.ts'
import { vicinity } from '../ring/scale.ts'
import { deferred } from '../util/deferred.ts'
import { Emitter } from '../util/emitter.ts'
import { SECOND_MS, within } from '../util/time.ts'
import type { Company } from './life.ts'
import type { Neighbours } from './neighbours.ts'
import type { Roster } from './roster.ts'
import type { Sizing } from './sizing.ts'
import type { Context } from '../context.ts'
import type { FindCover } from '../geometry/cover.ts'
import type { Table } from '../geometry/table.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Contact } from '../wire/messages.ts'

/** How long a call waits for a first peer: longer just after the start, while discovery is finding one. */
const ALONE_WAIT_MS = SECOND_MS
const STARTING_MS = 3 * SECOND_MS
/** How long a call waits for a join that is under way. */
const JOIN_WAIT_MS = 3 * SECOND_MS
const MAX_FOLLOWED = 3

/** Meets peers from outside the overlay, and through them finds our place in their network. No call waits for that without a limit. */
export class Join implements Company {
  /** We knew no server, and now know one. */
  readonly joined = new Emitter()
  /** We are looking for our place on the ring: after joining, moving or starting to serve. */
  readonly placed = new Emitter()
  /** Our last open link to a server has closed, so writes may be passing us by. */
  readonly disconnected = new Emitter()
  /** An introduction ended, well or not. */
  readonly introduced = new Emitter()
  /** We found servers around us that we had not known, as when two networks merge. */
  readonly merged = new Emitter()
  knewServer = false
  /** The host answers for peers outside the overlay, from what we hold. */
  hasGuests = false
  /** The greetings in progress, and those of them that go to servers which a client has named. */
  private introductions = 0
  private following = 0
  /** What a call should wait for. */
  private readonly steps = new Set<Promise<unknown>>()
  private company = deferred<void>()
  private readonly startedAt: number

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    roster: Roster,
    private readonly table: Table,
    private readonly neighbours: Neighbours,
    private readonly sizing: Sizing,
    private readonly findCover: FindCover
  ) {
    this.startedAt = context.clock.elapsed()
    roster.added.on(peer => {
      if (ring.peers.length === 1) this.begin(peer)
      else if (peer.introduced) this.locateThrough(peer)
    })
    // Every link closes at once when the host hangs up or changes network, and they can be opened again.
    links.broken.on(peer => {
      if (ring.peers.some(({ open }) => open)) return
      this.awaited(within(context.clock, JOIN_WAIT_MS, links.open(peer, { needed: true, introduction: true })))
      this.disconnected.emit()
    })
    links.greeted.on((peer, hello) => {
      if (peer.introduced && peer.onRing) this.locateThrough(peer)
      if (peer.serving) neighbours.consider(hello.contacts, peer)
      else if (hello.introduction) this.followClient(hello.contacts)
      this.wake()
    })
  }

  get knowsServer (): boolean {
    return this.ring.peers.length > 0
  }

  get isUnderWay (): boolean {
    return this.steps.size > 0
  }

  get isIntroducing (): boolean {
    return this.introductions > 0
  }

  get isFollowingClient (): boolean {
    return this.following > 0
  }

  get hasClients (): boolean {
    for (const peer of this.links.peers.values()) {
      if (peer.open && !peer.serving) return true
    }
    return false
  }

  /** Whether anyone but ourselves would read what we hold. */
  get hasReaders (): boolean {
    return this.hasGuests || this.hasClients
  }

  /** Greets a peer that may belong to another network, or be our first. Resolves to whether it answered. */
  async introduce (contact: Pick<Contact, 'id' | 'addresses'>): Promise<boolean> {
    const first = !this.ring.peers.some(({ open }) => open)
    const opening = this.links.open(contact, { introduction: true, urgent: first })
    if (first) this.awaited(within(this.context.clock, ALONE_WAIT_MS, opening))
    this.introductions++
    try {
      return await opening !== undefined
    } finally {
      this.introductions--
      this.introduced.emit()
    }
  }

  /** Makes calls wait for this, for a while. */
  awaited (step: Promise<unknown>): void {
    this.steps.add(step)
    this.context.lifetime.background(step.finally(() => this.steps.delete(step)))
  }

  /** Undefined if calls can go ahead at once. A call made right after a dial must wait for the join, not fail. */
  pending (): Promise<void> | undefined {
    // A client that servers have turned away still knows whom to dial.
    const alone = !this.knowsServer && !(this.context.self.serving ? this.hasReaders : this.table.turnedAway)
    return alone || this.steps.size > 0 ? this.wait(alone) : undefined
  }

  /** The same, but only until there is a server to ask. */
  pendingContact (): Promise<void> | undefined {
    const pending = this.ring.peers.some(({ open }) => open) ? undefined : this.pending()
    return pending === undefined ? undefined : Promise.race([pending, this.company.promise])
  }

  /** Looks for our place among the servers that we know, after taking up a position. */
  rejoin (): void {
    this.placed.emit()
    this.ring.reset()
    const contacts = this.ring.peers.filter((peer, i) => peer.introduced || i < 2)
    for (const peer of contacts) this.locateThrough(peer, true)
    if (contacts.length === 0) this.neighbours.mend()
  }

  private async wait (alone: boolean): Promise<void> {
    const { clock } = this.context
    if (alone) {
      await within(clock, Math.max(ALONE_WAIT_MS, this.startedAt + STARTING_MS - clock.elapsed()), this.company.promise)
    }
    const deadline = clock.elapsed() + JOIN_WAIT_MS
    while (this.steps.size > 0 && clock.elapsed() < deadline) {
      await within(clock, deadline - clock.elapsed(), Promise.allSettled(this.steps))
    }
  }

  private wake (): void {
    this.company.resolve()
    this.company = deferred()
  }

  private begin (contact: Peer): void {
    this.knewServer = true
    this.ring.reset()
    this.sizing.adopt(contact)
    this.placed.emit()
    this.joined.emit()
    this.locateThrough(contact, true)
    this.wake()
  }

  /** A client routes for nobody, but it can name servers. */
  private followClient (servers: Contact[]): void {
    const isNews = this.following < MAX_FOLLOWED && servers.every(({ id }) => this.links.peers.get(id)?.onRing !== true)
    for (const server of isNews ? servers.slice(0, MAX_FOLLOWED) : []) {
      this.following++
      this.context.lifetime.background(this.introduce(server).finally(() => this.following--))
    }
  }

  private locateThrough (peer: Peer, joining: boolean = false): void {
    if (!this.context.self.serving) return
    peer.introduced = false
    const located = this.locate(peer, joining)
    if (joining) this.awaited(within(this.context.clock, JOIN_WAIT_MS, located))
    else this.context.lifetime.background(located)
  }

  private async locate (through: Peer, joining: boolean): Promise<void> {
    const { context: { self }, links, neighbours, ring } = this
    const isLarger = ({ scale }: Peer): boolean => scale.size > 2 * (self.scale.size + self.scale.replication)
    const search = this.findCover(self.position, through).then(cover => cover.map(({ contact }) => contact))
    const isDistant = separation(self.position, through.position) > vicinity(self.scale)
    if (joining && isDistant) neighbours.startFrom(search, through)
    const cover = await neighbours.heldUntil(search)
    const strangers = cover.filter(contact => contact.id !== self.id && !links.peers.has(contact.id))
    if (!joining && ring.whole && isLarger(through)) await this.joinLarger(strangers, isLarger)
    neighbours.consider(cover, through)
    if (through.onRing && (ring.whole || (joining && !isDistant))) neighbours.compareWith(through)
    await neighbours.quiet()
    if (!joining && strangers.length > 2) this.merged.emit()
  }

  /** A group that knows all its few members may have met a network too large to know. If so, most of the servers just before us will be of that network. */
  private async joinLarger (strangers: Contact[], isLarger: (peer: Peer) => boolean): Promise<void> {
    const { context: { self, clock }, links, ring } = this
    const { replication } = self.scale
    const away = (contact: Contact): number => distance(placeOf(this.context, contact) ?? self.position + 1, self.position)
    const nearest = [...strangers].sort((a, b) => away(a) - away(b)).slice(0, replication)
    await within(clock, JOIN_WAIT_MS, Promise.all(nearest.map(contact => links.open(contact, { needed: true }))))
    const larger = ring.peers.slice(-replication).filter(isLarger).sort((a, b) => a.scale.size - b.scale.size)
    if (!ring.whole || larger.length <= replication / 2) return
    ring.reset()
    this.sizing.adopt(larger[Math.floor(larger.length / 2)])
  }
}
