import { Uint8ArrayList } from 'uint8arraylist'
import { FramingError, prefixed, takeFrame } from './framing.ts'
import { BACKLOG_BYTES, Inbox } from './inbox.ts'
import { afterPoll, nextTurn } from './turns.ts'
import { spareWindowUpdates } from './yamux-window.ts'
import type { Stream } from '@libp2p/interface'

/** After this many frames from one stream, or fewer that take this long, the others get a turn. */
const FRAMES_PER_TURN = 32
const TURN_MS = 0.5
/** A paused stream may still be sent all that yamux's largest window allows. */
const LARGEST_WINDOW_BYTES = 16 * 1024 * 1024
/** A peer that leaves this many full frames unread loses the stream. */
export const UNREAD_FRAMES = 16
const CLOSE_MS = 2000

/** Length-prefixed frames over one kept stream, with bounded memory in both directions. */
export class Channel {
  private queued: Uint8ArrayList | undefined = undefined
  private closed = false

  constructor (readonly stream: Stream, private readonly frameBytes: number) {
    stream.maxWriteBufferLength = UNREAD_FRAMES * frameBytes
    stream.maxReadBufferLength = LARGEST_WINDOW_BYTES + frameBytes
    spareWindowUpdates(stream)
  }

  /** Resolves when the stream has ended, for any reason. If `onFrame` throws, that ends it, and while its promise is pending the sender is held back. */
  async read (onFrame: (bytes: Uint8Array) => void | Promise<void>): Promise<Error | undefined> {
    const inbox = new Inbox(this.stream)
    let count = 0
    let busyMs = 0
    try {
      for (;;) {
        const frame = takeFrame(inbox.unread, this.frameBytes)
        if (frame === undefined) {
          if (await inbox.more()) continue
          break
        }
        const startedAt = performance.now()
        const handling = this.closed ? undefined : onFrame(frame)
        busyMs += performance.now() - startedAt
        if (handling !== undefined) await handling
        if (++count < FRAMES_PER_TURN && busyMs < TURN_MS) continue
        count = busyMs = 0
        await nextTurn()
      }
      if (inbox.unread.byteLength > 0) throw new FramingError('the stream ended within a frame')
      this.close()
      return undefined
    } catch (error) {
      this.abort(error as Error)
      return error as Error
    }
  }

  /** The first frame of a turn leaves at once, and the rest together, since each write costs an encryption and a system call. */
  write (bytes: Uint8Array): void {
    const frame = prefixed(bytes)
    if (this.queued !== undefined) {
      this.queued.append(frame)
      if (this.queued.byteLength >= BACKLOG_BYTES) this.flush(new Uint8ArrayList())
      return
    }
    this.queued = new Uint8ArrayList()
    afterPoll(() => this.flush(undefined))
    this.send(frame)
  }

  close (): void {
    if (this.closed) return
    this.flush(undefined)
    this.closed = true
    const { stream } = this
    const signal = AbortSignal.timeout(CLOSE_MS)
    // Also if our half closes well and the peer never closes its own.
    signal.addEventListener('abort', () => stream.abort(signal.reason))
    stream.close({ signal }).catch((error: Error) => stream.abort(error))
  }

  abort (error: Error): void {
    this.closed = true
    this.stream.abort(error)
  }

  private flush (next: Uint8ArrayList | undefined): void {
    const { queued } = this
    this.queued = next
    if (queued !== undefined && queued.byteLength > 0) this.send(queued.subarray())
  }

  private send (frames: Uint8Array): void {
    if (this.closed) return
    try {
      this.stream.send(frames)
    } catch (error) {
      this.abort(error as Error)
    }
  }
}
