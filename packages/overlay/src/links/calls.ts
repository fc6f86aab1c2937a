import { Emitter } from '../util/emitter.ts'
import { CLOSED, SILENT } from '../wire/bodies.ts'
import { asSent, tooLarge } from './fitting.ts'
import type { Context } from '../context.ts'
import type { Timer } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { Body } from '../wire/messages.ts'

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
    readonly onReply: (reply: Body) => void
  ) {}
}

/** Numbered requests and their replies. A failure is a refusal like any other, never an exception. */
export class Calls {
  /** A peer missed a reply, and has said nothing else since. */
  readonly overdue = new Emitter<[Peer]>()
  private readonly pending = new Map<number, Call>()
  private lastNumber = 0
  private held: { peer: Peer, sends: Array<Parameters<Calls['send']>> } | undefined = undefined

  constructor (private readonly context: Context) {}

  send (peer: Peer, body: Body | undefined, request: number = 0, reply: number = 0, bulk: boolean = false): void {
    if (this.held?.peer === peer && reply === 0) {
      this.held.sends.push([peer, body, request, reply, bulk])
      return
    }
    const { self, transport, config } = this.context
    const needed = peer.uses !== 0
    const size = self.serving ? self.scale.size : 0
    const frame = asSent({ request, reply, size, density: self.density, layout: self.layout, needed, bulk, body }, peer.terms, config.limits)
    if (typeof frame === 'string') return this.refuseFor(peer, tooLarge(frame, peer.terms), request, reply, bulk)
    peer.toldNeeded = needed
    transport.send(peer.id, frame)
  }

  /** Whatever `work` asks or tells the peer goes out after the reply that it sends. */
  replyFirst (peer: Peer, work: () => void): void {
    const { sends } = this.held = { peer, sends: [] as Array<Parameters<Calls['send']>> }
    try {
      work()
    } finally {
      this.held = undefined
    }
    for (const args of sends) this.send(...args)
  }

  /** `onReply` is called once, never synchronously, unless the call is cancelled first. */
  start (peer: Peer, body: Body, options: CallOptions, onReply: (reply: Body) => void): Call {
    this.lastNumber = this.lastNumber % 0x3fffffff + 1
    const call = new Call(this.lastNumber, peer, this.context.clock.elapsed(), options, onReply)
    this.pending.set(call.number, call)
    peer.awaited++
    if (!peer.open && body.hello === undefined) {
      queueMicrotask(() => this.finish(call, CLOSED))
      return call
    }
    this.wait(call, Math.min(peer.shortWaitMs + (options.workMs ?? 0), options.timeoutMs ?? DEFAULT_TIMEOUT_MS), false)
    this.send(peer, body, call.number, 0, options.bulk)
    return call
  }

  ask (peer: Peer, body: Body, options: CallOptions = {}): Promise<Body> {
    return new Promise(resolve => { this.start(peer, body, options, resolve) })
  }

  /** Stops waiting, and tells the peer if it is known to be working on it. */
  cancel (call: Call): void {
    if (this.forget(call) && call.acknowledged && call.peer.open) this.send(call.peer, { cancel: call.number })
  }

  received (peer: Peer, number: number, reply: Body): void {
    const call = this.pending.get(number)
    if (call?.peer !== peer) {
      if (reply.working === true) this.send(peer, { cancel: number })
      return
    }
    const { bulk, workMs } = call.options
    if (!call.acknowledged && bulk !== true && workMs === undefined) peer.measured(this.context.clock.elapsed() - call.sentAt)
    if (reply.working === true) call.acknowledged = true
    else this.finish(call, reply)
  }

  /** Fails every call to a peer whose link is gone. */
  abandon (peer: Peer): void {
    if (peer.awaited === 0) return
    for (const call of [...this.pending.values()]) {
      if (call.peer === peer) this.finish(call, CLOSED)
    }
  }

  /** Whichever end is waiting gets the refusal, in place of what the peer could not have read. */
  private refuseFor (peer: Peer, refusal: Body, request: number, reply: number, bulk: boolean): void {
    const call = this.pending.get(request)
    if (call !== undefined) queueMicrotask(() => this.finish(call, refusal))
    else if (reply !== 0) this.send(peer, refusal, 0, reply, bulk)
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
        call.peer.suspect = true
        this.overdue.emit(call.peer)
      }
      call.options.onLate?.()
    })
  }

  private finish (call: Call, reply: Body): void {
    if (this.forget(call)) call.onReply(reply)
  }

  private forget (call: Call): boolean {
    if (!this.pending.delete(call.number)) return false
    call.timer?.cancel()
    call.peer.awaited--
    return true
  }
}
