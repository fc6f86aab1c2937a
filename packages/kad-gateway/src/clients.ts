import { BoundedMap } from '@shingle/overlay'
import { Allowance } from './allowance.ts'
import { Client } from './client.ts'
import { Refusal } from './counts.ts'
import type { Context } from './context.ts'
import type { Identities } from './identities.ts'
import type { PeerId } from '@libp2p/interface'

const DAY_MS = 24 * 3_600_000
const REMEMBERED_ALLOWANCES = 2 ** 16
/** Each client may queue this many keys, however many the others have. */
const SURE_KEYS = 64

/** The kad clients, and the room that their queues share. `queuedKeys` is the sum of their sizes. */
export class Clients {
  queuedKeys = 0
  private readonly byId = new Map<string, Client>()
  /** They outlast a connection, or a client could dial again for a new one. */
  private readonly allowances = new BoundedMap<string, Allowance>(REMEMBERED_ALLOWANCES)
  private shrunk = Promise.withResolvers<void>()

  constructor (private readonly context: Context, private readonly identities: Identities, signal: AbortSignal) {
    const { events } = context.components
    events.addEventListener('peer:identify', ({ detail }) => this.get(detail.peerId.toString())?.identified(), { signal })
    events.addEventListener('peer:disconnect', ({ detail }) => this.review(detail), { signal })
  }

  get size (): number {
    return this.byId.size
  }

  get (id: string): Client | undefined {
    return this.byId.get(id)
  }

  /** Throws if it is new, and there is no room for it. */
  admit (peerId: PeerId): Client {
    const { byId, allowances, context } = this
    const { limits } = context.config
    const id = peerId.toString()
    let client = byId.get(id)
    if (client !== undefined) return client
    if (byId.size >= limits.clients) throw new Refusal('clients', `there are ${limits.clients} clients already`)
    const allowance = allowances.get(id) ?? new Allowance(context.clock, limits.dailyBytes, DAY_MS)
    allowances.set(id, allowance)
    byId.set(id, client = new Client(context, this.identities, peerId, allowance, change => this.resized(peerId, change)))
    context.overlay.setHasGuests(true)
    return client
  }

  /** Resolves once the key is queued. Until then its stream is not read, which slows the client down. */
  async enqueue (peerId: PeerId, key: Uint8Array): Promise<void> {
    for (let waits = 0; ; waits++) {
      // Anew each time, since one that has left is forgotten when its queue runs empty.
      const client = this.admit(peerId)
      if (client.queue.has(key)) return
      if (this.hasRoom(client)) {
        client.charge(key, ...client.addressed.addresses)
        return client.queue.add(key)
      }
      if (waits === 0) this.context.counts.add('slowed')
      await this.shrunk.promise
    }
  }

  async emptied (): Promise<void> {
    while (this.queuedKeys > 0) await this.shrunk.promise
  }

  /** Forgets the client if it has gone, and has left us nothing to do. */
  review (peerId: PeerId): void {
    const client = this.get(peerId.toString())
    if (client === undefined || client.queue.size > 0 || this.context.components.connectionManager.getConnections(peerId).length > 0) return
    client.peerRecord.end()
    this.byId.delete(client.id)
    this.context.overlay.setHasGuests(this.byId.size > 0)
  }

  private hasRoom ({ queue: { size } }: Client): boolean {
    const { queuedKeys, allQueuedKeys } = this.context.config.limits
    return size < queuedKeys && (size < SURE_KEYS || this.queuedKeys < allQueuedKeys)
  }

  private resized (peerId: PeerId, change: number): void {
    this.queuedKeys += change
    if (change >= 0) return
    this.shrunk.resolve()
    this.shrunk = Promise.withResolvers()
    this.review(peerId)
  }
}
