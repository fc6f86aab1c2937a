import { bytesOfWrite } from '../records/query.ts'
import { Emitter } from '../util/emitter.ts'
import { encodeFrame } from '../wire/codec.ts'
import { CLOSED, SILENT, bodyOf } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import { tooLargeFor } from './fitting.ts'
import { SLIGHT_BYTES, Uplink } from './uplink.ts'
import type { Context } from '../context.ts'
import type { Timer } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Carried, Frame } from '../wire/messages.ts'

/** In a header or a contact, in place of an estimate of the network's size. */
export const CLIENT_SIZE = 0

const DEFAULT_TIMEOUT_MS = 10_000

/** A timer this late means that we were stalled or suspended, which is not the peer's fault. */
const STALL_MS = 500

/** What wrapping a frame for a middle adds, at most. */
const CARRIER_BYTES = 128

export interface CallOptions {
  /** Goes on the second stream, so that lookups do not queue behind it. */
  bulk?: boolean
  timeoutMs?: number
  /** Time that the peer needs on top of the round trip. Such a reply does not measure the link. */
  workMs?: number
  /** A short wait passed, with no reply and no sign that the request arrived. */
  onLate?(): void
}

export class Exchange {
  timer: Timer | undefined = undefined
  acknowledged = false
  /** What it adds to the uplink's backlog, and the backlog that it joined. */
  bytes = 0
  behindBytes = 0

  constructor (
    readonly number: number,
    readonly peer: Peer,
    readonly sentAt: number,
    readonly options: CallOptions,
    readonly onReply: (reply: Message) => void
  ) {}
}

/** Where a frame belongs: the numbers of the request that it makes or answers, and its stream. */
type Envelope = Pick<Frame, 'request' | 'reply' | 'bulk'>

const NOTICE: Envelope = { request: 0, reply: 0, bulk: false }

/**
 * Every frame that we send: numbered requests, replies and notices. A call ends exactly once, by a reply or by
 * `cancel`, and `peer.awaited` counts those that have not. A failure is a refusal like any other, never an exception.
 */
export class Calls {
  /** A peer missed a reply, and has said nothing else since. */
  readonly overdue = new Emitter<[Peer]>()
  readonly uplink = new Uplink()
  private readonly pending = new Map<number, Exchange>()
  private lastNumber = 0
  private held: { peer: Peer, sends: Array<() => void> } | undefined = undefined

  constructor (private readonly context: Context<'clock' | 'config' | 'self' | 'transport'>) {}

  /** Sends a message that gets no reply. */
  notify (peer: Peer, message: Message): void {
    this.send(peer, message, NOTICE)
  }

  /** Every frame says how we stand, so an empty one is enough to tell of a change. */
  sendHeader (peer: Peer): void {
    this.send(peer, undefined, NOTICE)
  }

  reply (peer: Peer, to: Pick<Frame, 'request' | 'bulk'>, message: Message): void {
    this.send(peer, message, { request: 0, reply: to.request, bulk: to.bulk })
  }

  /** Sends one leg of a bridged link's frame, on the stream that the frame itself would take. */
  carry (peer: Peer, carried: Carried, bulk: boolean): void {
    const frameBytes = Math.min(peer.sizes.frameBytes, this.context.config.limits.frameBytes)
    if (peer.isDirect && (carried.frame?.length ?? 0) + CARRIER_BYTES <= frameBytes) this.send(peer, { type: 'carried', carried }, { ...NOTICE, bulk })
  }

  /** Whatever `work` asks or tells the peer goes out after the reply that it sends. */
  replyFirst (peer: Peer, work: () => void): void {
    const { sends } = this.held = { peer, sends: [] as Array<() => void> }
    try {
      work()
    } finally {
      this.held = undefined
    }
    for (const send of sends) send()
  }

  /** `onReply` is called once, never synchronously, unless the call is cancelled first. */
  start (peer: Peer, message: Message, options: CallOptions, onReply: (reply: Message) => void): Exchange {
    this.lastNumber = this.lastNumber % 0x3fffffff + 1
    const call = new Exchange(this.lastNumber, peer, this.context.clock.elapsed(), options, onReply)
    this.pending.set(call.number, call)
    peer.awaited++
    if (!peer.open && message.type !== 'hello') {
      queueMicrotask(() => this.finish(call, CLOSED))
      return call
    }
    call.bytes = weighedBytes(message)
    call.behindBytes = this.uplink.backlog += call.bytes
    this.wait(call, Math.min(peer.shortWaitMs + (options.workMs ?? 0), options.timeoutMs ?? DEFAULT_TIMEOUT_MS), false)
    this.send(peer, message, { request: call.number, reply: 0, bulk: options.bulk === true })
    return call
  }

  ask (peer: Peer, message: Message, options: CallOptions = {}): Promise<Message> {
    return new Promise(resolve => { this.start(peer, message, options, resolve) })
  }

  /** Stops waiting, and tells the peer if it is known to be working on it. */
  cancel (call: Exchange): void {
    if (this.forget(call) && call.acknowledged && call.peer.open) this.notify(call.peer, { type: 'cancel', cancel: call.number })
  }

  received (peer: Peer, number: number, reply: Message): void {
    const call = this.pending.get(number)
    if (call?.peer !== peer) {
      if (reply.type === 'working') this.notify(peer, { type: 'cancel', cancel: number })
      return
    }
    if (!call.acknowledged) this.arrived(call, reply)
    if (reply.type === 'working') call.acknowledged = true
    else this.finish(call, reply)
  }

  /** If not, a peer that did not know us then has met us since. To close the link again would have each end refuse the other for ever. */
  wasSentSinceGreeting (peer: Peer, number: number): boolean {
    const call = this.pending.get(number)
    return call?.peer === peer && call.sentAt >= peer.greetedAt
  }

  /** Fails every call to a peer whose link is gone. */
  abandon (peer: Peer): void {
    if (peer.awaited === 0) return
    for (const call of [...this.pending.values()]) {
      if (call.peer === peer) this.finish(call, CLOSED)
    }
  }

  /** The first sign of a request times the link, or if it had much to wait behind, the uplink. */
  private arrived (call: Exchange, sign: Message): void {
    const { uplink, context: { clock } } = this
    const { peer, bytes, behindBytes, options: { bulk, workMs } } = call
    const elapsedMs = clock.elapsed() - call.sentAt
    if (behindBytes <= SLIGHT_BYTES && bulk !== true && workMs === undefined) peer.measured(elapsedMs)
    if (bytes > 0 && peer.isMeasured) uplink.measured(behindBytes, elapsedMs - peer.nearestMs, sign.type === 'working')
    this.unload(call)
  }

  private unload (call: Exchange): void {
    this.uplink.backlog -= call.bytes
    call.bytes = 0
  }

  private send (peer: Peer, message: Message | undefined, envelope: Envelope): void {
    const { request, reply, bulk } = envelope
    if (this.held?.peer === peer && reply === 0) {
      this.held.sends.push(() => this.send(peer, message, envelope))
      return
    }
    const { self, transport, config } = this.context
    const needed = peer.uses !== 0
    const size = self.serving ? self.scale.size : CLIENT_SIZE
    const body = message === undefined ? undefined : bodyOf(message)
    const frame = { request, reply, size, density: self.density, layout: self.layout, full: self.full, needed, bulk, body }
    const refused = tooLargeFor(frame, peer.sizes, config.limits)
    if (refused !== undefined) return this.refuseFor(peer, refused, envelope)
    peer.toldNeeded = needed
    if (peer.via === undefined) transport.send(peer.id, frame)
    else this.carry(peer.via, { to: peer.id, from: '', frame: encodeFrame(frame) }, bulk)
  }

  /** Whichever end is waiting gets the refusal, in place of what the peer could not have read. */
  private refuseFor (peer: Peer, refused: Refused, envelope: Envelope): void {
    const call = this.pending.get(envelope.request)
    if (call !== undefined) queueMicrotask(() => this.finish(call, refused))
    else if (envelope.reply !== 0) this.send(peer, refused, envelope)
  }

  /** The first wait starts when the request should have left, by what we know of the uplink when it ends. */
  private wait (call: Exchange, delayMs: number, last: boolean, allowedMs: number = 0): void {
    const { clock } = this.context
    const sendingMs = (): number => last || call.acknowledged ? allowedMs : this.uplink.delayMs(call.behindBytes)
    const allowingMs = sendingMs()
    const timerMs = allowedMs === 0 ? delayMs + allowingMs : allowingMs - allowedMs
    const dueAt = clock.elapsed() + timerMs
    call.timer = clock.after(timerMs, () => {
      if (clock.elapsed() - dueAt > STALL_MS) return this.wait(call, delayMs, last)
      if (last) return this.finish(call, SILENT)
      if (sendingMs() > allowingMs + 1) return this.wait(call, delayMs, false, allowingMs)
      this.wait(call, Math.max(0, (call.options.timeoutMs ?? DEFAULT_TIMEOUT_MS) - delayMs), true)
      if (call.acknowledged) return
      if (call.peer.heardAt <= call.sentAt && call.peer.responsive) {
        call.peer.missedReply()
        this.overdue.emit(call.peer)
      }
      call.options.onLate?.()
    })
  }

  private finish (call: Exchange, reply: Message): void {
    if (this.forget(call)) call.onReply(reply)
  }

  private forget (call: Exchange): boolean {
    if (!this.pending.delete(call.number)) return false
    call.timer?.cancel()
    call.peer.awaited--
    this.unload(call)
    return true
  }
}

/** Writes are all that we send in quantity. The copies of a slight one to its cover would only blur the waits of others. */
function weighedBytes (message: Message): number {
  if (message.type !== 'query') return 0
  const bytes = bytesOfWrite(message.query)
  return bytes <= SLIGHT_BYTES && message.query.poll === Poll.self ? 0 : bytes
}
