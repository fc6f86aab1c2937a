import { placeOf } from '../links/greeting.ts'
import { Emitter } from '../util/emitter.ts'
import { groupBy } from '../util/lists.ts'
import { Alarm, SECOND_MS, jittered } from '../util/time.ts'
import type { Join } from './join.ts'
import type { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Origin } from '../links/ways-in.ts'

const FIRST_RETRY_MS = 500
const SLOWEST_RETRY_ALONE_MS = 8 * SECOND_MS
const SLOWEST_RETRY_MS = 90 * SECOND_MS
const TRIES_AT_ONCE = 8
const MAX_REFERRALS = 4
/** As long as a dial can take. */
const ARRIVING_MS = 10 * SECOND_MS
/** Once we have a network, a peer that we came across matters only if it is in another, with which ours should merge. */
const TRIES_ONCE_JOINED = 8

/**
 * Goes back to the ways in, for as long as the node runs: to all of them while it is alone, and otherwise to those that may be in another network.
 * Always: a retry is scheduled while there is any to make.
 */
export class WayBack {
  /** A peer that we were told to join through has become the first such among our servers. */
  readonly arrived = new Emitter()
  private readonly alarm: Alarm
  private setOutAt: number | undefined = undefined
  private hasArrived = false
  private retryMs = FIRST_RETRY_MS

  constructor (private readonly context: Context, private readonly linked: Linked, roster: Roster, private readonly join: Join) {
    const { links, links: { waysIn } } = linked
    this.alarm = new Alarm(context.clock, () => this.retry())
    links.greeted.on((peer, { contacts, others }) => {
      const way = waysIn.get(peer.id)
      if (way === undefined) return
      Object.assign(way, { reached: true, due: false, tries: 0 })
      for (const other of (peer.serving ? others : contacts).slice(0, MAX_REFERRALS)) {
        if (placeOf(context, other) !== undefined && waysIn.get(other.id) === undefined && links.canReach(other)) waysIn.add(other.id, other.addresses, 'found')
      }
    })
    roster.added.on(({ id }) => {
      if (this.hasArrived || waysIn.get(id)?.origin !== 'given') return
      this.hasArrived = true
      this.arrived.emit()
    })
    roster.removed.on(peer => {
      const way = waysIn.get(peer.id)
      // It may come back with no memory of us, and others would then join it.
      const isLost = way?.origin === 'given' && (peer.suspect || !peer.serving)
      if (isLost) way.due = true
      // If we are still few, it may have gone before we met the rest.
      const isFew = isLost && linked.ring.peers.length < context.self.scale.replication
      for (const other of isFew ? waysIn.all() : []) other.due ||= !other.reached
      if (isLost || !join.knowsServer) this.retrySoon()
    })
  }

  /** We have only just been told where to join, so whoever has joined us meanwhile is not the network yet. */
  get isArriving (): boolean {
    if (this.hasArrived || this.setOutAt === undefined || this.context.clock.elapsed() - this.setOutAt > ARRIVING_MS) return false
    return this.linked.links.waysIn.all().some(({ origin, isForeign }) => origin === 'given' && !isForeign)
  }

  add (id: string, addresses: Uint8Array[], origin: Origin): void {
    const { links } = this.linked
    if (id === this.context.self.id) return
    const way = links.waysIn.add(id, addresses, origin)
    way.due = links.peers.get(id)?.open !== true
    way.reached ||= !way.due
    if (origin === 'found') return this.alarm.set(jittered(this.context.random, Math.min(this.retryMs, SLOWEST_RETRY_ALONE_MS)))
    this.setOutAt ??= this.context.clock.elapsed()
    this.hasArrived ||= links.peers.get(id)?.onRing === true
    this.retrySoon()
  }

  private retrySoon (): void {
    this.retryMs = FIRST_RETRY_MS
    this.alarm.set(jittered(this.context.random, FIRST_RETRY_MS))
  }

  private retry (): void {
    const { join, context, linked: { links, table } } = this
    const isAlone = !join.knowsServer && !table.turnedAway
    const ways = links.waysIn.all().filter(way => isAlone || way.due)
    // Each kind has its own turns, so that a crowd of discovered peers does not delay the bootstrap list.
    for (const kind of groupBy(ways, ({ origin }) => origin).values()) {
      for (const way of kind.sort((a, b) => a.tries - b.tries).slice(0, isAlone ? TRIES_AT_ONCE : 2)) {
        if (++way.tries >= TRIES_ONCE_JOINED && !isAlone && way.origin === 'found') way.due = false
        context.lifetime.background(join.introduce(way))
      }
    }
    this.retryMs = Math.min(1.5 * this.retryMs, isAlone ? SLOWEST_RETRY_ALONE_MS : SLOWEST_RETRY_MS)
    if (ways.length > 0 || (!join.knowsServer && links.waysIn.all().length > 0)) this.alarm.set(jittered(context.random, this.retryMs))
  }
}
