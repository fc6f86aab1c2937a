import { Channel, FramingError } from '@shingle/dht/hosting'
import { Alarm, messageOf } from '@shingle/overlay'
import { REQUESTS, Refusal } from './counts.ts'
import { KadMessage } from './wire/messages.ts'
import type { Answers, Reply, Request } from './answers.ts'
import type { Clients } from './clients.ts'
import type { Context } from './context.ts'
import type { PeerId, Stream } from '@libp2p/interface'

/** Beside its value, a message has a key, twice, or a provider's addresses. */
const WRAPPING_BYTES = 32 * 1024
/** Go keeps its stream open, and opens another if it finds that one reset. */
const IDLE_MS = 5 * 60_000

/** Serves Kademlia streams. A stream's messages are answered one at a time and in order, and whatever goes wrong costs only that stream. */
export class Streams {
  private readonly open = new Map<string, Set<Channel>>()

  constructor (private readonly context: Context, private readonly clients: Clients, private readonly answers: Answers) {}

  async serve (stream: Stream, peerId: PeerId, isToSecond: boolean = false): Promise<void> {
    const { open, context: { clock, config, valueBytes } } = this
    const id = peerId.toString()
    const channel = new Channel(stream, valueBytes + WRAPPING_BYTES)
    const theirs = open.get(id) ?? new Set()
    if (theirs.size >= config.limits.streams) return channel.abort(this.counted(new Refusal('streams', `it has ${theirs.size} streams open`), id))
    open.set(id, theirs.add(channel))

    let heardAt = clock.elapsed()
    const idle = new Alarm(clock, () => {
      const leftMs = heardAt + IDLE_MS - clock.elapsed()
      if (leftMs > 0) idle.set(leftMs)
      else channel.abort(new Error('the stream is idle'))
    })
    idle.set(IDLE_MS)
    const error = await channel.read(async bytes => {
      heardAt = clock.elapsed()
      const reply = await this.answer(bytes, peerId, { protocol: stream.protocol, isToSecond })
      if (reply !== undefined) channel.write(KadMessage.encode(reply))
    })
    idle.clear()
    if (theirs.delete(channel) && theirs.size === 0) open.delete(id)
    if (error instanceof Refusal) this.counted(error, id)
    else if (error instanceof FramingError) this.counted(new Refusal('malformed', error.message), id)
    this.clients.review(peerId)
  }

  abortAll (): void {
    for (const channel of [...this.open.values()].flatMap(channels => [...channels])) channel.abort(new Error('the gateway has stopped'))
  }

  private async answer (bytes: Uint8Array, peerId: PeerId, route: Pick<Request, 'protocol' | 'isToSecond'>): Promise<Reply | undefined> {
    const message = decoded(bytes)
    const { type = 0 } = message
    const request = type >= 0 ? REQUESTS.at(type) : undefined
    if (request === undefined) throw new Refusal('malformed', `there is no message of type ${type}`)
    this.context.counts.request(request)
    // Gateways ping each other, which makes none a client.
    if (request === 'ping') return { type }
    if (message.key.length === 0) throw new Refusal('malformed', 'the message has no key')
    try {
      const reply = await this.answers.to(request, { message, ...route, client: this.clients.admit(peerId) })
      return reply === undefined ? undefined : { type, ...reply }
    } catch (error) {
      throw error instanceof Refusal ? error : new Refusal('unanswered', messageOf(error))
    }
  }

  private counted (refusal: Refusal, id: string): Refusal {
    this.context.counts.drop(refusal.reason)
    this.context.log('reset a stream of %s: %s', id, refusal.message)
    return refusal
  }
}

function decoded (bytes: Uint8Array): KadMessage {
  try {
    return KadMessage.decode(bytes)
  } catch (error) {
    throw new Refusal('malformed', messageOf(error))
  }
}
