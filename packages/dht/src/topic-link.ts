import { Channel } from './channel.ts'
import type { Connection, Stream } from '@libp2p/interface'
import type { Clock, Timer, TopicLink } from '@shingle/overlay'

/** After the dialler's first frame, which is the topic's key, each frame is one of these bytes. */
const Word = { here: 1, areYouThere: 2, staying: 3 } as const
const MAX_FRAME_BYTES = 64
const ASK_AFTER_MS = 15_000
/** So that a member which has crashed is gone within a minute, and one that froze for half of that is not. */
const SILENCES_ALLOWED = 2

/** A stream between two members of a topic. It carries nothing of the application's, and shows that the other is still there. */
export class StreamLink implements TopicLink {
  readonly closed: Promise<boolean>
  /** Undefined if the stream ends with no frame. */
  readonly firstFrame: Promise<Uint8Array | undefined>
  private readonly channel: Channel
  private timer: Timer | undefined = undefined
  private isStillMember = false

  constructor (stream: Stream, readonly connection: Connection, private readonly clock: Clock) {
    const first = Promise.withResolvers<Uint8Array | undefined>()
    this.firstFrame = first.promise
    this.channel = new Channel(stream, MAX_FRAME_BYTES)
    this.expectWord(0)
    this.closed = this.channel.read(frame => {
      first.resolve(frame.slice())
      this.expectWord(0)
      if (frame.length === 1 && frame[0] === Word.areYouThere) this.sayHere()
      if (frame.length === 1 && frame[0] === Word.staying) this.isStillMember = true
    }).then(() => {
      first.resolve(undefined)
      this.timer?.cancel()
      return this.isStillMember
    })
  }

  name (key: Uint8Array): void {
    this.channel.write(key)
  }

  sayHere (): void {
    this.channel.write(Uint8Array.of(Word.here))
  }

  close (isStillMember: boolean): void {
    this.isStillMember = isStillMember
    if (isStillMember) this.channel.write(Uint8Array.of(Word.staying))
    this.channel.close()
  }

  private expectWord (silences: number): void {
    this.timer?.cancel()
    this.timer = this.clock.after(ASK_AFTER_MS, () => {
      // A new dial would be handed the same dead connection.
      if (silences === SILENCES_ALLOWED) return this.connection.abort(new Error('the peer has fallen silent'))
      this.channel.write(Uint8Array.of(Word.areYouThere))
      this.expectWord(silences + 1)
    })
  }
}
