import { Emitter } from '../util/emitter.ts'
import { Alarm } from '../util/time.ts'
import { PLAIN_PROBE, refusal } from '../wire/message.ts'
import type { Calls } from './calls.ts'
import type { Context } from '../context.ts'
import type { Peer, Use } from '../ring/peer.ts'
import type { Contact } from '../wire/messages.ts'

const REVIEW_MS = 1000
/** Long enough for the other end to say that it needs the link, or to ask its next question. */
const IDLE_MS = 4000

/**
 * Keeps the links that either end needs, and releases the rest.
 * `seats` and `used` count the peers as they are, and the transport knows which links are kept.
 */
export class Keeper {
  readonly seats = { inboundLinks: 0, clients: 0 }
  /** How many peers we keep a link to for our own sake. */
  used = 0
  /** A link has come to be kept, or no longer is. */
  readonly keptChanged = new Emitter()
  private readonly unsettled = new Set<Peer>()
  private readonly alarm: Alarm

  constructor (
    private readonly context: Context<'clock' | 'observer' | 'transport'>,
    private readonly calls: Calls,
    private readonly drop: (peer: Peer) => void
  ) {
    this.alarm = new Alarm(context.clock, () => this.settle())
  }

  use (peer: Peer, use: Use, on: boolean): void {
    const wasKept = peer.kept
    const uses = on ? peer.uses | use : peer.uses & ~use
    this.used += Number(uses !== 0) - Number(peer.uses !== 0)
    peer.uses = uses
    this.changed(peer, wasKept)
  }

  /** Takes in a frame's word on whether its sender needs the link. */
  heard (peer: Peer, needed: boolean): void {
    if (!needed && peer.seat === 'refused') peer.seat = undefined
    if (needed === peer.needsUs) {
      // A client that has become a server, or the reverse, moves to the other cap.
      if (peer.seat === (peer.serving ? 'clients' : 'inboundLinks')) this.changed(peer, true)
      return
    }
    const wasKept = peer.kept
    peer.needsUs = needed
    this.changed(peer, wasKept)
  }

  turnAway (peer: Peer, alternatives: () => Contact[]): void {
    if (peer.seat === 'refused') return
    peer.seat = 'refused'
    const limit = peer.serving ? 'inboundLinks' : 'clients'
    this.context.observer.refused(limit)
    // After the reply to the frame in hand, which may be the greeting.
    queueMicrotask(() => this.calls.notify(peer, refusal(limit, 'no room for another link', alternatives())))
  }

  /** Looks at the link shortly, and releases it if nobody needs it. */
  review (peer: Peer): void {
    this.unsettled.add(peer)
    this.alarm.set(REVIEW_MS)
  }

  /** Releases the link now if nobody needs it. */
  release (peer: Peer): void {
    if (this.isSpare(peer)) this.drop(peer)
  }

  forget (peer: Peer): void {
    this.unsettled.delete(peer)
  }

  private isSpare (peer: Peer): boolean {
    return !peer.kept && peer.awaited === 0 && peer.jobs === undefined && peer.opening === undefined
  }

  private changed (peer: Peer, wasKept: boolean): void {
    const seated = peer.seat === 'inboundLinks' || peer.seat === 'clients'
    if (seated) this.seats[peer.seat as 'inboundLinks' | 'clients']--
    if (peer.needsUs && peer.uses === 0) this.seats[peer.seat = peer.serving ? 'inboundLinks' : 'clients']++
    else if (seated) peer.seat = undefined
    this.review(peer)
    if (peer.kept === wasKept) return
    if (peer.open) this.context.transport.keep(peer.id, peer.kept)
    this.keptChanged.emit()
  }

  private settle (): void {
    const now = this.context.clock.elapsed()
    for (const peer of [...this.unsettled]) {
      if (peer.open && peer.uses !== 0 && !peer.isMeasured) this.calls.start(peer, PLAIN_PROBE, {}, () => {})
      // Closing says as much, to a peer that does not need the link either.
      else if (peer.open && peer.kept && peer.toldNeeded !== (peer.uses !== 0)) this.calls.sendHeader(peer)
      if (peer.kept) this.unsettled.delete(peer)
      else if (this.isSpare(peer) && now - peer.heardAt >= IDLE_MS) {
        this.drop(peer)
        this.unsettled.delete(peer)
      }
    }
    if (this.unsettled.size > 0) this.alarm.set(REVIEW_MS)
  }
}
