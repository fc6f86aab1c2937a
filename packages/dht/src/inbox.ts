import { Uint8ArrayList } from 'uint8arraylist'
import type { Stream } from '@libp2p/interface'

/** With this much read but not yet handled, the sender is made to wait. */
export const BACKLOG_BYTES = 256 * 1024

/** What a stream has brought. Its own iterator buffers without limit, so this pauses the stream while its reader is behind. */
export class Inbox {
  readonly unread = new Uint8ArrayList()
  /** What has come since the reader last ran out. */
  private backlog = 0
  private isResuming = false
  private error: Error | undefined = undefined
  private wake: ((isMore: boolean) => void) | undefined = undefined

  constructor (private readonly stream: Stream) {
    stream.addEventListener('message', ({ data }) => {
      this.unread.append(data)
      this.backlog += data.byteLength
      if (!this.isResuming) this.pauseIfBehind()
      this.wake?.(true)
    })
    stream.addEventListener('remoteCloseWrite', () => this.wake?.(true))
    stream.addEventListener('close', ({ error }) => {
      this.error = error
      this.wake?.(true)
    })
  }

  /** Resolves when there may be more to read, or to false if there never will be. Throws why the stream failed, if it did. */
  more (): Promise<boolean> | boolean {
    const { stream } = this
    this.backlog = 0
    if (stream.readStatus === 'paused') this.resume()
    if (this.backlog > 0) return true
    const mayBringMore = stream.readBufferLength > 0 || (stream.remoteWriteStatus !== 'closed' && stream.readStatus === 'readable')
    if (mayBringMore) return new Promise(resolve => { this.wake = resolve })
    if (this.error !== undefined) throw this.error
    return false
  }

  /** `resume` delivers what has waited and only then tells the muxer to go on, which would undo a pause made in between. */
  private resume (): void {
    this.isResuming = true
    try {
      this.stream.resume()
    } finally {
      this.isResuming = false
    }
    this.pauseIfBehind()
  }

  private pauseIfBehind (): void {
    if (this.backlog > BACKLOG_BYTES && this.stream.readStatus === 'readable') this.stream.pause()
  }
}
