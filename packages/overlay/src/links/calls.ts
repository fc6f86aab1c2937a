import { Emitter } from '../util/emitter.ts'
import { CLOSED, SILENT, bodyOf } from '../wire/message.ts'
import { asSent, tooLarge } from './fitting.ts'
import type { Context } from '../context.ts'
import type { Timer } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Frame } from '../wire/messages.ts'

/** In a header or a contact, in place of an estimate of the network's size. */
export const CLIENT_SIZE = 0

const DEFAULT_TIMEOUT_MS = 10_000

/** A timer this late means that we were stalled or suspended, which is not the peer's fault. */
const STALL_MS = 500

export interface CallOptions {
  /** Goes on the second stream, so that lookups do not queue behind it. */
  bulk?: boolean
  timeoutMs?: number
  /** Time that the peer needs on top of the round trip. Such a reply does not measure the link. */
  workMs?: number
  /** A short wait passed, with no reply and no sign that the request arrived. */
  onLate?(): void
}

export class Call {
  timer: Timer | undefined = undefined
  acknowledged = false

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
 * Every frame that we send: numbered requests, replies and notices. Always: a call ends exactly once, by a reply or by
 * `cancel`, and `peer.awaited` counts those that have not. A failure is a refusal like any other, never an exception.
 */
export class Calls {
  /** A peer missed a reply, and has said nothing else since. */
  readonly overdue = new Emitter<[Peer]>()
  private readonly pending = new Map<number, Call>()
  private lastNumber = 0
  private held: { peer: Peer, sends: Array<() => void> } | undefined = undefined

  constructor (private readonly context: Context) {}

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
  start (peer: Peer, message: Message, options: CallOptions, onReply: (reply: Message) => void): Call {
    this.lastNumber = this.lastNumber % 0x3fffffff + 1
    const call = new Call(this.lastNumber, peer, this.context.clock.elapsed(), options, onReply)
    this.pending.set(call.number, call)
    peer.awaited++
    if (!peer.open && message.type !== 'hello') {
      queueMicrotask(() => this.finish(call, CLOSED))
      return call
    }
    this.wait(call, Math.min(peer.shortWaitMs + (options.workMs ?? 0), options.timeoutMs ?? DEFAULT_TIMEOUT_MS), false)
    this.send(peer, message, { request: call.number, reply: 0, bulk: options.bulk === true })
    return call
  }

  ask (peer: Peer, message: Message, options: CallOptions = {}): Promise<Message> {
    return new Promise(resolve => { this.start(peer, message, options, resolve) })
  }

  /** Stops waiting, and tells the peer if it is known to be working on it. */
  cancel (call: Call): void {
    if (this.forget(call) && call.acknowledged && call.peer.open) this.notify(call.peer, { type: 'cancel', cancel: call.number })
  }

  received (peer: Peer, number: number, reply: Message): void {
    const call = this.pending.get(number)
    if (call?.peer !== peer) {
      if (reply.type === 'working') this.notify(peer, { type: 'cancel', cancel: number })
      return
    }
    const { bulk, workMs } = call.options
    if (!call.acknowledged && bulk !== true && workMs === undefined) peer.measured(this.context.clock.elapsed() - call.sentAt)
    if (reply.type === 'working') call.acknowledged = true
    else this.finish(call, reply)
  }

  /** Fails every call to a peer whose link is gone. */
  abandon (peer: Peer): void {
    if (peer.awaited === 0) return
    for (const call of [...this.pending.values()]) {
      if (call.peer === peer) this.finish(call, CLOSED)
    }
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
    const frame = asSent({ request, reply, size, density: self.density, layout: self.layout, needed, bulk, body }, peer.terms, config.limits)
    if (typeof frame === 'string') return this.refuseFor(peer, tooLarge(frame, peer.terms), envelope)
    peer.toldNeeded = needed
    transport.send(peer.id, frame)
  }

  /** Whichever end is waiting gets the refusal, in place of what the peer could not have read. */
  private refuseFor (peer: Peer, refused: Refused, envelope: Envelope): void {
    const call = this.pending.get(envelope.request)
    if (call !== undefined) queueMicrotask(() => this.finish(call, refused))
    else if (envelope.reply !== 0) this.send(peer, refused, envelope)
  }

  private wait (call: Call, delayMs: number, last: boolean): void {
    const { clock } = this.context
    const dueAt = clock.elapsed() + delayMs
    call.timer = clock.after(delayMs, () => {
      const now = clock.elapsed()
      if (now - dueAt > STALL_MS) return this.wait(call, delayMs, last)
      if (last) return this.finish(call, SILENT)
      this.wait(call, Math.max(0, (call.options.timeoutMs ?? DEFAULT_TIMEOUT_MS) - delayMs), true)
      if (call.acknowledged) return
      if (call.peer.heardAt <= call.sentAt && call.peer.responsive) {
        call.peer.missedReply()
        this.overdue.emit(call.peer)
      }
      call.options.onLate?.()
    })
  }

  private finish (call: Call, reply: Message): void {
    if (this.forget(call)) call.onReply(reply)
  }

  private forget (call: Call): boolean {
    if (!this.pending.delete(call.number)) return false
    call.timer?.cancel()
    call.peer.awaited--
    return true
  }
}
