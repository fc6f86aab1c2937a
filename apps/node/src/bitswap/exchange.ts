// Helia's bitswap reads all that a peer wants into memory before it sends any, which lets a stranger claim gigabytes. This one streams.
import { decode, encode } from 'it-length-prefixed'
import { BitswapMessage } from './messages.ts'
import type { Libp2p, PeerId, Stream } from '@libp2p/interface'

export const BITSWAP = '/ipfs/bitswap/1.2.0'

const MAX_MESSAGE_BYTES = 4 * 2 ** 20 + 1024
/** Go opens a stream for each reply. */
const STREAM_OPTIONS = { maxInboundStreams: 64, runOnLimitedConnection: true }
const SEND_MS = 30_000
/** Helia resets a stream that has been quiet for ten seconds, and a message sent just then would be lost. */
const IDLE_MS = 2000

export type Listener = (peer: PeerId, message: BitswapMessage) => void | Promise<void>

interface Outbound {
  stream?: Stream
  last: Promise<unknown>
  waiting: number
  idle?: NodeJS.Timeout
}

/** Carries bitswap's messages. None is a reply: each side writes on a stream of its own. */
export class Exchange {
  readonly #outbound = new Map<string, Outbound>()
  readonly #listeners: Listener[] = []
  readonly #node: Libp2p
  #opening: Promise<void> | undefined

  constructor (node: Libp2p) {
    this.#node = node
  }

  listen (listener: Listener): void {
    this.#listeners.push(listener)
  }

  /** Until then the node does not speak the protocol. */
  async open (): Promise<void> {
    await (this.#opening ??= this.#node.handle(BITSWAP, async (stream, { remotePeer }) => await this.#read(stream, remotePeer), STREAM_OPTIONS))
  }

  /** Resolves once the peer has room for more. It never dials. */
  async send (peer: PeerId, message: Partial<BitswapMessage>): Promise<void> {
    const id = peer.toString()
    const outbound = this.#outbound.get(id) ?? { last: Promise.resolve(), waiting: 0 }
    this.#outbound.set(id, outbound)
    clearTimeout(outbound.idle)
    outbound.waiting++
    // One failure ends all that wait behind it, or a stalled peer would take each its own timeout.
    const sent = outbound.last = outbound.last.then(async () => await this.#write(peer, outbound, message))
    try {
      await sent
    } catch (error) {
      outbound.stream?.abort(error as Error)
      if (this.#outbound.get(id) === outbound) this.#outbound.delete(id)
      throw error
    }
    if (--outbound.waiting > 0) return
    outbound.idle = setTimeout(() => {
      this.#outbound.delete(id)
      outbound.stream?.close({ signal: AbortSignal.timeout(SEND_MS) }).catch((error: Error) => outbound.stream?.abort(error))
    }, IDLE_MS).unref()
  }

  async #write (peer: PeerId, outbound: Outbound, message: Partial<BitswapMessage>): Promise<void> {
    const signal = AbortSignal.timeout(SEND_MS)
    if (outbound.stream?.writeStatus !== 'writable') {
      const connections = this.#node.getConnections(peer)
      const connection = connections.find(({ direct }) => direct) ?? connections.at(0)
      if (connection === undefined) throw new Error('the peer has hung up')
      outbound.stream = await connection.newStream(BITSWAP, { signal, runOnLimitedConnection: true })
    }
    const frame = encode.single(BitswapMessage.encode(message), { maxDataLength: MAX_MESSAGE_BYTES })
    if (!outbound.stream.send(frame)) await outbound.stream.onDrain({ signal })
  }

  async #read (stream: Stream, peer: PeerId): Promise<void> {
    try {
      for await (const frame of decode(stream, { maxDataLength: MAX_MESSAGE_BYTES })) {
        const message = BitswapMessage.decode(frame.subarray())
        for (const listener of this.#listeners) await listener(peer, message)
      }
      await stream.close()
    } catch (error) {
      stream.abort(error as Error)
    }
  }
}
