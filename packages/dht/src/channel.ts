import * as lp from 'it-length-prefixed'
import { pipe } from 'it-pipe'
import { Uint8ArrayList } from 'uint8arraylist'
import { afterPoll, nextTurn } from './system.ts'
import type { Stream } from '@libp2p/interface'

/** After this many frames from one stream, or fewer that take this long, the others get a turn. */
const FRAMES_PER_TURN = 32
const TURN_MS = 0.5
/** With this much read but not yet handled, the sender is made to wait. */
const BACKLOG_BYTES = 256 * 1024
/** A paused stream may still be sent all that yamux's largest window allows. */
const LARGEST_WINDOW_BYTES = 16 * 1024 * 1024
/** A peer that leaves this many full frames unread loses the stream. */
export const UNREAD_FRAMES = 16
const CLOSE_MS = 2000

/** Length-prefixed frames over one kept stream, with bounded memory in both directions. */
export class Channel {
  private queued: Uint8ArrayList | undefined = undefined
  private backlog = 0
  private closed = false

  constructor (readonly stream: Stream, private readonly frameBytes: number) {
    stream.maxWriteBufferLength = UNREAD_FRAMES * frameBytes
    stream.maxReadBufferLength = LARGEST_WINDOW_BYTES + frameBytes
  }

  /** Resolves when the stream has ended, for any reason. If `onFrame` throws, that ends it, and while its promise is pending the sender is held back. */
  async read (onFrame: (bytes: Uint8ArrayList) => void | Promise<void>): Promise<Error | undefined> {
    let count = 0
    let busyMs = 0
    try {
      await pipe(
        this.chunks(),
        source => lp.decode(source, { maxDataLength: this.frameBytes }),
        async frames => {
          for await (const frame of frames) {
            const startedAt = performance.now()
            const handling = this.closed ? undefined : onFrame(frame)
            busyMs += performance.now() - startedAt
            if (handling !== undefined) await handling
            if (++count < FRAMES_PER_TURN && busyMs < TURN_MS) continue
            count = busyMs = 0
            await nextTurn()
          }
        }
      )
      this.close()
      return undefined
    } catch (error) {
      this.abort(error as Error)
      return error as Error
    }
  }

  /** The first frame of a turn leaves at once, and the rest together, since each write costs an encryption and a system call. */
  write (bytes: Uint8Array): void {
    const frame = lp.encode.single(bytes, { maxDataLength: this.frameBytes })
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
    if (queued !== undefined && queued.byteLength > 0) this.send(queued)
  }

  private send (frames: Uint8ArrayList): void {
    if (this.closed) return
    try {
      this.stream.send(frames.subarray())
    } catch (error) {
      this.abort(error as Error)
    }
  }

  /** The stream's own iterator buffers without limit, so we pause the stream while we are behind. */
  private async * chunks (): AsyncGenerator<Uint8Array | Uint8ArrayList> {
    const { stream } = this
    stream.addEventListener('message', ({ data }) => {
      this.backlog += data.byteLength
      if (this.backlog > BACKLOG_BYTES && stream.readStatus === 'readable') stream.pause()
    })
    for await (const chunk of stream) {
      const { byteLength } = chunk
      yield chunk
      this.backlog -= byteLength
      if (this.backlog <= 0 && stream.readStatus === 'paused') stream.resume()
    }
  }
}
