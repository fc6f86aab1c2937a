import { peerIdFromString } from '@libp2p/peer-id'
import { MAX_MESSAGE_BYTES } from '../settings.ts'
import { Channel } from './channel.ts'
import type { Transport } from '../ports.ts'
import type { Connection, Stream } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'

export const MAX_STREAMS = 256
const DIAL_MS = 10_000
const IDLE_MS = 20_000
/** A peer that may only read has nothing long to say. */
const STRANGER_MESSAGE_BYTES = 32 * 2 ** 10

interface Idle {
  channel: Channel
  timer: NodeJS.Timeout
}

/** Requests over libp2p streams, which are kept a while for the next request to the same peer. */
export class StreamTransport implements Transport {
  private answer: Parameters<Transport['listen']>[0] | undefined
  private readonly idle = new Map<string, Idle[]>()
  private readonly streams = new Set<Stream>()
  private readonly stopped = new AbortController()

  constructor (private readonly connections: ConnectionManager, private readonly protocol: string, private readonly allows: (peer: string) => boolean) {}

  listen (answer: Parameters<Transport['listen']>[0]): void {
    this.answer = answer
  }

  async accept (stream: Stream, { remotePeer }: Connection): Promise<void> {
    const { answer } = this
    const from = remotePeer.toString()
    if (answer === undefined) return stream.abort(new Error('The block store is not ready'))
    await this.channel(stream, this.allows(from) ? MAX_MESSAGE_BYTES : STRANGER_MESSAGE_BYTES).serve(async request => await answer(from, request))
  }

  async request (peer: string, request: Uint8Array): Promise<Uint8Array> {
    const kept = this.take(peer)
    if (kept === undefined) return await this.use(peer, await this.open(peer), request)
    try {
      return await this.use(peer, kept, request)
    } catch (error) {
      // A kept stream may have been closed just as we wrote to it. Every request is safe to repeat.
      if ((error as Error).name === 'TimeoutError') throw error
      return await this.use(peer, await this.open(peer), request)
    }
  }

  stop (): void {
    this.stopped.abort()
    for (const { timer } of [...this.idle.values()].flat()) clearTimeout(timer)
    this.idle.clear()
    for (const stream of this.streams) stream.abort(new Error('The block store has stopped'))
  }

  private async open (peer: string): Promise<Channel> {
    this.stopped.signal.throwIfAborted()
    const options = { signal: AbortSignal.timeout(DIAL_MS) }
    const connection = await this.connections.openConnection(peerIdFromString(peer), options)
    const channel = this.channel(await connection.newStream(this.protocol, options), MAX_MESSAGE_BYTES)
    if (this.stopped.signal.aborted) channel.stream.abort(this.stopped.signal.reason)
    return channel
  }

  private channel (stream: Stream, maxMessageBytes: number): Channel {
    this.streams.add(stream)
    stream.addEventListener('close', () => this.streams.delete(stream), { once: true })
    return new Channel(stream, maxMessageBytes)
  }

  private async use (peer: string, channel: Channel, request: Uint8Array): Promise<Uint8Array> {
    const reply = await channel.request(request)
    if (this.stopped.signal.aborted) return reply
    const timer = setTimeout(() => {
      this.setIdle(peer, this.idle.get(peer)?.filter(other => other.channel !== channel) ?? [])
      channel.stream.close({ signal: AbortSignal.timeout(DIAL_MS) }).catch(error => channel.stream.abort(error))
    }, IDLE_MS)
    this.setIdle(peer, [...this.idle.get(peer) ?? [], { channel, timer }])
    return reply
  }

  /** The stream used last, so that those opened for a burst go idle and close. */
  private take (peer: string): Channel | undefined {
    const waiting = this.idle.get(peer) ?? []
    for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
      clearTimeout(next.timer)
      if (next.channel.isOpen) return next.channel
    }
    this.idle.delete(peer)
    return undefined
  }

  private setIdle (peer: string, channels: Idle[]): void {
    if (channels.length === 0) this.idle.delete(peer)
    else this.idle.set(peer, channels)
  }
}
