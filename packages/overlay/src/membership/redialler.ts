import { AddressBook } from '../links/address-book.ts'
import { placeOf } from '../links/greeting.ts'
import { Peer } from '../ring/peer.ts'
import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, backoffMs, inLull, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { FailureDetector } from './failure-detector.ts'
import { Join } from './join.ts'
import { lossOf, nextTryAt, PACES } from './redial-rules.ts'
import { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Addressed, Listing, Origin, Reason } from '../links/address-book.ts'
import type { Contact } from '../wire/messages.ts'

const MAX_REFERRALS = 4
/** As long as a dial can take. */
const ARRIVING_MS = 10 * SECOND_MS

/** The host's dial of an address that may name no peer. It says why it failed, or whom it reached. */
export type HostDial = () => Promise<{ problem: string } | Addressed>

type Below = Pick<Linked, 'links' | 'ring' | 'table'> & { roster: Roster, detector: FailureDetector, join: Join }

/** Keeps the address book, and dials from it as `redial-rules.ts` says. That joins a network, heals a partition, and finds a restarted server. */
export class Redialler {
  /** A peer that we were told to join through has become the first such among our servers. */
  readonly arrived = new Emitter()
  private readonly book: AddressBook
  /** Each reason has rounds of its own, so that a crowd of discovered peers does not delay the bootstrap list. */
  private readonly rounds = new Map<Reason, { alarm: Alarm, count: number }>()
  private setOutAt: number | undefined = undefined
  private hasArrived = false

  constructor (private readonly context: Context<'clock' | 'config' | 'lifetime' | 'random' | 'self'>, private readonly below: Below) {
    const { links, roster, detector } = below
    this.book = links.addressBook
    links.greeted.on((peer, { contacts, others }) => this.greeted(peer.id, peer.serving ? others : contacts))
    roster.added.on(({ id }) => this.gained(id))
    roster.removing.on(peer => { if (roster.isLoss(peer)) this.lost(peer) })
    roster.removed.on(peer => this.reviewWaysIn(peer))
    detector.massiveFailure.on(() => this.presumeCut(context.clock.elapsed() - MINUTE_MS))
  }

  /** We have only just been told where to join, so whoever has joined us meanwhile is not the network yet. */
  get isArriving (): boolean {
    if (this.hasArrived || this.setOutAt === undefined || this.context.clock.elapsed() - this.setOutAt > ARRIVING_MS) return false
    return this.book.list('given').some(({ isForeign }) => !isForeign)
  }

  get hasTriedAll (): boolean {
    return this.book.list('given', 'vanished').every(({ tries }) => tries > 0)
  }

  addWayIn (way: Addressed, origin: Origin): void {
    if (way.id === this.context.self.id) return
    const peer = this.below.links.peers.get(way.id)
    const listing = this.book.addWayIn(way, origin)
    listing.isDue = peer?.open !== true
    listing.hasAnswered ||= !listing.isDue
    if (origin === 'discovered') return this.roundsOf(origin).alarm.set(backoffMs(PACES[origin].alone, this.roundsOf(origin).count, this.context.random))
    this.setOutAt ??= this.context.clock.elapsed()
    this.hasArrived ||= peer?.onRing === true
    this.hurry('given')
  }

  /** Resolves when the first dial has ended. */
  async addHostDial (name: string, hostDial: HostDial): Promise<void> {
    const listing = this.book.addWayIn({ id: name, addresses: [] }, 'given')
    let isDialling = false
    listing.isDue = true
    listing.problem = 'no bootstrap peer has answered yet'
    listing.dial = async () => {
      if (isDialling) return
      isDialling = true
      const outcome = await hostDial().finally(() => { isDialling = false })
      listing.problem = 'problem' in outcome ? outcome.problem : undefined
      if ('problem' in outcome) return
      // One list can be given to a whole fleet, so it may well name this node.
      if (outcome.id === this.context.self.id) this.book.remove(name, 'given')
      Object.assign(listing, { hasAnswered: true, isDue: false })
      this.addWayIn(outcome, 'given')
    }
    this.hurry('given')
    await listing.dial()
  }

  /** For the servers that we knew before a restart. */
  addRemembered (servers: Addressed[]): void {
    for (const server of servers) this.book.addLost(server, 'vanished', false)
    if (servers.length > 0) this.roundsOf('vanished').alarm.set(0)
  }

  /** A way in has answered. The servers that it names will do in its place, if it goes before we have met them. */
  private greeted (id: string, referrals: Contact[]): void {
    const { book, context, below: { links } } = this
    const listing = book.wayIn(id)
    if (listing === undefined) return
    Object.assign(listing, { hasAnswered: true, isDue: false, tries: 0 })
    for (const other of referrals.slice(0, MAX_REFERRALS)) {
      if (placeOf(context, other) !== undefined && book.wayIn(other.id) === undefined && links.canReach(other)) book.addWayIn(other, 'discovered')
    }
  }

  private gained (id: string): void {
    this.book.remove(id, 'died')
    // Others lost in the same cut may be back too.
    if (this.book.remove(id, 'vanished')) this.hurry('vanished')
    if (this.hasArrived || this.book.wayIn(id)?.reason !== 'given') return
    this.hasArrived = true
    this.arrived.emit()
  }

  private lost ({ contact, suspect, serving }: Peer): void {
    const { ring, detector: { inMassiveFailure } } = this.below
    // With nobody left, any of them may be the way back.
    if (ring.peers.length === 1) this.presumeCut(0)
    const loss = lossOf({ isSilent: suspect, inMassiveFailure, known: ring.peers.length })
    this.book.addLost(contact, loss, !serving)
    this.hurry(loss)
  }

  private presumeCut (since: number): void {
    for (const listing of this.book.list('died').filter(({ listedAt }) => listedAt > since)) {
      this.book.addLost(listing, 'vanished', listing.hasAnswered)
      this.hurry('vanished')
    }
  }

  private reviewWaysIn ({ id, suspect, serving }: Peer): void {
    const { book, context: { self }, below: { ring, join } } = this
    const listing = book.wayIn(id)
    // A peer that we were given may come back with no memory of us, and others would then join it.
    const isGivenLost = listing?.reason === 'given' && (suspect || !serving)
    if (isGivenLost) listing.isDue = true
    // If we are still few, it may have gone before we met the rest.
    if (isGivenLost && ring.peers.length < self.scale.replication) {
      for (const other of book.list('given', 'discovered').filter(({ hasAnswered }) => !hasAnswered)) Object.assign(other, { isDue: true, tries: 0 })
    }
    if (isGivenLost || !join.knowsServer) for (const origin of ['given', 'discovered'] as const) this.hurry(origin)
  }

  private roundsOf (reason: Reason): { alarm: Alarm, count: number } {
    const rounds = this.rounds.get(reason) ?? { alarm: new Alarm(this.context.clock, () => this.dialRound(reason)), count: 0 }
    this.rounds.set(reason, rounds)
    return rounds
  }

  private hurry (reason: Reason): void {
    const rounds = this.roundsOf(reason)
    rounds.count = 0
    rounds.alarm.set(backoffMs(PACES[reason].alone, 0, this.context.random))
  }

  private dialRound (reason: Reason): void {
    const { book, context: { clock, random, lifetime }, below: { join, table } } = this
    const isWayIn = reason === 'given' || reason === 'discovered'
    // A client that full servers turn away has found its network, and asks them by its table.
    const situation = join.knowsServer || (isWayIn && table.turnedAway) ? 'joined' : 'alone'
    const [pace, rounds, now] = [PACES[reason][situation], this.roundsOf(reason), clock.elapsed()]
    const timeOf = (listing: Listing): number => nextTryAt(listing, situation) ?? Infinity
    for (const listing of isWayIn ? [] : book.list(reason)) if (timeOf(listing) === Infinity) book.remove(listing.id, reason)

    const due = book.list(reason).filter(listing => timeOf(listing) <= now)
    for (const listing of (isWayIn ? due : shuffled(random, due)).sort((a, b) => a.tries - b.tries).slice(0, pace.atOnce)) {
      Object.assign(listing, { tries: listing.tries + 1, triedAt: now })
      const dial = listing.dial ?? (async () => { if (await join.introduce(listing)) listing.hasAnswered = true })
      lifetime.background(isWayIn || situation === 'alone' ? dial() : inLull(clock, dial))
    }

    const soonestAt = Math.min(...book.list(reason).map(listing => join.knowsServer || !isWayIn ? timeOf(listing) : now))
    if (soonestAt < Infinity) rounds.alarm.set(Math.max(soonestAt - now, backoffMs(pace, ++rounds.count, random)))
  }
}
