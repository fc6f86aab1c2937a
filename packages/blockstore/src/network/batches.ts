// A small block's put is a dozen small requests, whose sending costs more than their work. So those that pile up for one host travel as one.
import { messageIn } from '../wire/message.ts'
import { refusal, reply } from '../wire/refusal.ts'
import type { Message } from '../wire/message.ts'
import type { Batch, Descriptor, Item, Reply } from '../wire/messages.ts'

export const MAX_BATCH = 128
const SLIGHT_FRAGMENT_BYTES = 8192

interface Waiting {
  body: Message<'read' | 'write'>
  resolve(answer: Reply): void
  reject(error: unknown): void
}

export function isSlight (body: Message): boolean {
  return body.type === 'read' ? body.read.peek : body.type === 'write' && (body.write.fragment?.length ?? 0) <= SLIGHT_FRAGMENT_BYTES
}

function pack (bodies: Array<Waiting['body']>): Batch {
  const zones: Descriptor[] = []
  const placeOf = (zone: Descriptor | undefined): number => zone === undefined ? MAX_BATCH : zones.includes(zone) ? zones.indexOf(zone) : zones.push(zone) - 1
  return { items: bodies.map((body): Item => ({ lane: 0, ...body, zone: placeOf(body.zone) })), zones }
}

/** Serves each item as the request that it stands for. */
export async function serveBatch ({ zones, items }: Batch, serve: (body: Message) => Promise<Reply>): Promise<Reply> {
  const replies = await Promise.all(items.map(async ({ zone, lane, read, write }) => {
    const body = messageIn({ zone: zones[zone], lane, read, write })
    return body !== undefined && isSlight(body) ? await serve(body) : refusal('invalid', 'Only small requests may share a batch')
  }))
  return reply({ outcomes: replies.map(({ refusal, entries }) => ({ refusal, entries })), zones: [...new Set(replies.flatMap(answer => answer.zones))] })
}

/** One sending to a host is under way at a time, and a request that finds none goes at once, and alone. Its callers bound the queues. */
export class Batches {
  private readonly queues = new Map<string, Waiting[]>()

  constructor (private readonly send: (peer: string, body: Message) => Promise<Reply>) {}

  async ask (peer: string, body: Waiting['body']): Promise<Reply> {
    return await new Promise((resolve, reject) => {
      const queue = this.queues.get(peer)
      if (queue !== undefined) queue.push({ body, resolve, reject })
      else void this.drain(peer, [{ body, resolve, reject }])
    })
  }

  private async drain (peer: string, queue: Waiting[]): Promise<void> {
    this.queues.set(peer, queue)
    while (queue.length > 0) {
      const taken = queue.splice(0, MAX_BATCH)
      try {
        const answer = await this.send(peer, taken.length === 1 ? taken[0].body : { type: 'batch', batch: pack(taken.map(({ body }) => body)) })
        // Those behind would only wait as long again.
        if (answer.refusal?.code === 'silent') taken.push(...queue.splice(0))
        for (const [at, { resolve }] of taken.entries()) resolve(taken.length === 1 || answer.refusal !== undefined ? answer : outcomeAt(answer, at))
      } catch (error) {
        for (const { reject } of taken) reject(error)
      }
    }
    this.queues.delete(peer)
  }
}

function outcomeAt ({ outcomes }: Reply, at: number): Reply {
  return at < outcomes.length ? reply(outcomes[at]) : refusal('invalid', 'The reply to a batch left a request out')
}
