import { TimeoutError } from '@libp2p/interface'
import { spareWindowUpdates } from '@shingle/dht/hosting'
import { decode, encode } from 'it-length-prefixed'
import type { Stream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'

const SILENCE_MS = 15_000
const SIGNS_PER_SILENCE = 5
const LONGEST_REQUEST_MS = 30 * 60_000
/** Room for two of the usual fragments, each of which is a few bytes over yamux's own window. */
const WINDOW_BYTES = 640 * 1024

/** A message with no bytes says that the reply is on its way. */
const WORKING = new Uint8Array(0)

/**
 * A stream that carries one request at a time, each length-prefixed and answered by one reply.
 * So neither end ever has more than one message to buffer, and a long move holds up nothing else.
 */
export class Channel {
  private readonly messages: AsyncIterator<Uint8ArrayList>

  constructor (readonly stream: Stream, maxMessageBytes: number, private readonly silenceMs = SILENCE_MS) {
    spareWindowUpdates(stream, WINDOW_BYTES)
    this.messages = decode(stream, { maxDataLength: maxMessageBytes })
  }

  get isOpen (): boolean {
    return this.stream.status === 'open' && !this.stream.readableEnded
  }

  async request (request: Uint8Array): Promise<Uint8Array> {
    const { stream } = this
    const silence = setTimeout(() => stream.abort(new TimeoutError(`nothing heard for ${this.silenceMs / 1000} s`)), this.silenceMs)
    const limit = setTimeout(() => stream.abort(new TimeoutError('the request took too long')), LONGEST_REQUEST_MS)
    const heard = (): void => { silence.refresh() }
    stream.addEventListener('message', heard)
    try {
      this.send(request)
      for (;;) {
        const message = await this.messages.next()
        if (message.done === true) throw new Error('the stream was closed')
        if (message.value.byteLength > 0) return message.value.subarray()
      }
    } catch (error) {
      stream.abort(error as Error)
      throw error
    } finally {
      clearTimeout(silence)
      clearTimeout(limit)
      stream.removeEventListener('message', heard)
    }
  }

  /** Answers requests until the stream ends. */
  async serve (answer: (request: Uint8Array) => Promise<Uint8Array>): Promise<void> {
    const { stream } = this
    let working: NodeJS.Timeout | undefined
    // From a request's first byte, as a large one may take a while to arrive.
    const begin = (): void => {
      working ??= setInterval(() => {
        if (stream.writeStatus === 'writable') this.send(WORKING)
      }, this.silenceMs / SIGNS_PER_SILENCE)
    }
    let message = this.messages.next()
    stream.addEventListener('message', begin)
    try {
      for (let next = await message; next.done !== true; next = await message) {
        begin()
        // A peer that asks again before it has read our reply would make us buffer without end.
        if (stream.writeBufferLength > 0) throw new Error('A request arrived before the last reply had been read')
        const reply = await answer(next.value.subarray())
        clearInterval(working)
        working = undefined
        this.send(reply)
        message = this.messages.next()
      }
      await stream.close()
    } catch (error) {
      stream.abort(error as Error)
    } finally {
      clearInterval(working)
      stream.removeEventListener('message', begin)
    }
  }

  private send (message: Uint8Array): void {
    this.stream.send(encode.single(message, { maxDataLength: Infinity }))
  }
}
