import { BoundedMap, Mismatches, Semaphore, messageOf } from '@shingle/overlay'
import { TransferSet } from '../placement/transfer-set.ts'
import { MAX_LANES, MAX_LINEAGE } from '../settings.ts'
import { messageIn } from '../wire/message.ts'
import { Reply, Request } from '../wire/messages.ts'
import { isDescriptor } from '../zones/descriptor.ts'
import { Batches, MAX_BATCH, isSlight, serveBatch } from './batches.ts'
import { Refused, notAllowed, refusal } from '../wire/refusal.ts'
import type { Context } from '../context.ts'
import type { Header, Message } from '../wire/message.ts'
import type { Descriptor, Load } from '../wire/messages.ts'

const MAX_REMEMBERED_PEERS = 16_384
const MAX_REQUESTS_IN_SERVICE = 1024

/** Rides on every message. Nodes that differ in it do nothing for each other. */
const WIRE_VERSION = 2

export const PAGE_ROWS = 512
const MAX_NEWS = 8

const REQUEST_LIMITS = {
  limits: {
    zone: { hosts: MAX_LANES },
    ping: { zones: MAX_NEWS },
    read: { by: MAX_NEWS },
    fetch: { keys: PAGE_ROWS },
    propose: { successors: 2 },
    makeRoom: { tips: MAX_NEWS },
    batch: { zones: MAX_BATCH, items: MAX_BATCH }
  }
}
const REPLY_LIMITS = { limits: { zones: 2 * MAX_BATCH, entries: PAGE_ROWS, fragments: PAGE_ROWS, tips: 256, lineage: MAX_LINEAGE, outcomes: MAX_BATCH } }

function versionFault (peer: string, version = 0): string | undefined {
  if (version === WIRE_VERSION) return undefined
  return `The block store's protocol has version ${version || 1} at ${peer}, but ${WIRE_VERSION} here. Upgrade every node of the store to the same release`
}

/** By lane. A lane that has not answered yet has a gap. */
export type Replies = Array<Reply | undefined>

export interface Server {
  load(): Load | undefined
  serve(from: string, request: Message): Promise<Reply>
  /** A peer answers again, or has restarted, and may have come back with less than it had. */
  returned(peer: string): void
}

interface Contact {
  heardAt: number
  silentSince?: number
  load?: Load
}

/** Requests and replies, and what rides on all of them: the charter, the sender's load, and newer descriptors. */
export class Peers {
  readonly transferSet = new TransferSet()
  /** How peers' versions or charters differ from ours. */
  readonly mismatches: Mismatches
  private readonly contacts = new BoundedMap<string, Contact>(MAX_REMEMBERED_PEERS)
  /** The peers that last said that we are on their allow list. */
  private readonly welcoming = new BoundedMap<string, true>(MAX_REMEMBERED_PEERS)
  private readonly batches = new Batches(async (peer, body) => await this.exchange(peer, body))
  private readonly turns = new BoundedMap<string, Semaphore>(MAX_REMEMBERED_PEERS)
  private inService = 0

  constructor (private readonly context: Context<'lifetime' | 'ports' | 'settings' | 'terms' | 'zones'>, private readonly server: Server) {
    this.mismatches = new Mismatches(context.ports.clock)
  }

  listen (): void {
    this.context.ports.transport.listen(async (from, bytes) => {
      const answer = await this.receive(from, messageIn(Request.decode(bytes, REQUEST_LIMITS)))
      answer.charter = this.context.terms.founded
      answer.load = this.server.load()
      answer.wish = this.context.terms.wish
      answer.stranger = !this.allows(from)
      answer.version = WIRE_VERSION
      return Reply.encode(answer)
    })
  }

  allows (peer: string): boolean {
    return peer === this.context.ports.id || this.context.settings.allows(peer)
  }

  /** Whether the peer may remove any file: it is a host, or is named on the allow list. */
  isOperator (peer: string): boolean {
    return this.lastLoad(peer) !== undefined || this.context.settings.names(peer)
  }

  /** How long the peer has failed to answer, or undefined if it has not. */
  private silentForMs (peer: string): number | undefined {
    const since = this.contacts.get(peer)?.silentSince
    return since === undefined ? undefined : this.context.ports.clock.elapsed() - since
  }

  isSilent (peer: string): boolean {
    return this.silentForMs(peer) !== undefined
  }

  /** Whether it has been silent for so long that it is no longer waited for. */
  isLongGone (peer: string): boolean {
    return (this.silentForMs(peer) ?? 0) >= this.context.settings.repairAfterMs
  }

  unheardForMs (peer: string): number {
    return this.context.ports.clock.elapsed() - (this.contacts.get(peer)?.heardAt ?? -Infinity)
  }

  /** What the peer last said of itself, even if it has fallen silent since. */
  lastLoad (peer: string): Load | undefined {
    return peer === this.context.ports.id ? this.server.load() : this.contacts.get(peer)?.load
  }

  /** Asks a host to make anew a lane that it should have, and has not. */
  async refill (zone: Descriptor, lane: number, bytes: number): Promise<Reply> {
    return await this.ask(zone.hosts[lane], { zone, lane, type: 'refill', refill: { bytes } })
  }

  /** Rejects only if this node has stopped, which must not pass for everyone else's silence. */
  async ask (peer: string, body: Message): Promise<Reply> {
    const mayPileUp = body.type === 'write' || (body.type === 'read' && body.read.peek)
    if (!mayPileUp) return await this.exchange(peer, body)
    return await (isSlight(body) && this.welcoming.has(peer) ? this.batches.ask(peer, body) : this.askInTurn(peer, body))
  }

  /** Hundreds of small blocks may be under way, and a host takes only so many streams. */
  private async askInTurn (peer: string, body: Message): Promise<Reply> {
    const turns = this.turns.get(peer) ?? new Semaphore(MAX_BATCH)
    this.turns.set(peer, turns)
    const wasSilent = this.isSilent(peer)
    return await turns.run(async () => !wasSilent && this.isSilent(peer) ? refusal('silent', `Host ${peer} does not answer`) : await this.exchange(peer, body))
  }

  private async exchange (peer: string, body: Message): Promise<Reply> {
    const { ports, terms, lifetime } = this.context
    lifetime.check()
    const request = { version: WIRE_VERSION, charter: terms.founded, load: this.server.load(), ...body }
    if (peer === ports.id) return await this.receive(peer, request)
    // A host hangs up on a stranger's long message, which would pass for silence.
    if (body.type === 'write' && body.write.fragment !== undefined && !this.welcoming.has(peer)) {
      const greeting = await this.ask(peer, { type: 'ping', ping: { zones: [], tips: 0 } })
      if (greeting.stranger) return notAllowed(ports.id, peer)
      if (greeting.refusal !== undefined) return greeting
    }
    let answer: Reply
    try {
      if (!this.allows(peer)) throw new Error('it is not on the allow list')
      answer = Reply.decode(await ports.transport.request(peer, Request.encode(request)), REPLY_LIMITS)
    } catch (error) {
      lifetime.check()
      this.lose(peer)
      return refusal('silent', `Host ${peer} does not answer: ${messageOf(error)}`)
    }
    lifetime.check()
    if (answer.wish !== undefined) terms.consider(answer.wish)
    if (answer.stranger) this.welcoming.delete(peer)
    else if (!this.welcoming.has(peer)) this.welcoming.set(peer, true)
    return this.hear(peer, answer, answer.zones) ?? answer
  }

  /** Asks every lane of a zone at once, and waits for all of them or until the replies are `enough`. */
  async askLanes (zone: Descriptor, body: (lane: number) => Message, enough?: (replies: Replies) => boolean): Promise<Replies> {
    const replies: Replies = zone.hosts.map(() => undefined)
    await new Promise<void>((resolve, reject) => {
      let waiting = zone.hosts.length
      zone.hosts.forEach((host, lane) => {
        this.ask(host, { zone, lane, ...body(lane) }).then(answer => {
          replies[lane] = answer
          if (--waiting === 0 || enough?.(replies) === true) resolve()
        }).catch(reject)
      })
    })
    return [...replies]
  }

  /** Whether only lanes whose hosts were already silent have yet to answer. */
  heardFromLiving (zone: Descriptor, replies: Replies): boolean {
    return zone.hosts.every((host, lane) => replies[lane] !== undefined || this.isSilent(host))
  }

  private async receive (from: string, request: Message | undefined): Promise<Reply> {
    this.context.lifetime.check()
    if (request === undefined) return refusal('invalid', 'A request asks for one thing')
    const named = request.type === 'ping' ? request.ping.zones : request.type === 'batch' ? request.batch.zones : []
    const news = request.zone === undefined ? named : [request.zone, ...named]
    const mismatch = this.allows(from) ? this.hear(from, request, news) : undefined
    if (mismatch !== undefined) return mismatch
    if (request.type !== 'batch') return await this.serve(from, request)
    return this.allows(from) ? await serveBatch(request.batch, async item => await this.serve(from, item)) : notAllowed(from, this.context.ports.id)
  }

  private async serve (from: string, request: Message): Promise<Reply> {
    if (this.inService >= MAX_REQUESTS_IN_SERVICE) return refusal('busy', `Host ${this.context.ports.id} has too many requests in hand`)
    this.inService++
    try {
      return await this.server.serve(from, request)
    } catch (error) {
      this.context.lifetime.check()
      if (error instanceof Refused) return refusal(error.code, error.message)
      this.context.ports.warn(error)
      return refusal('disk', `Host ${this.context.ports.id} failed: ${messageOf(error)}`)
    } finally {
      this.inService--
    }
  }

  private hear (peer: string, { version, charter, load }: Header, news: Descriptor[]): Reply | undefined {
    const { ports, terms, zones } = this.context
    const mismatch = versionFault(peer, version) ?? (charter && terms.accept(charter, `at ${peer}`))
    this.mismatches.met(peer, mismatch)
    if (mismatch !== undefined) {
      this.lose(peer)
      return refusal('mismatch', `${mismatch} (says ${ports.id})`)
    }
    if (peer !== ports.id) {
      const before = this.contacts.get(peer)
      this.contacts.set(peer, { heardAt: ports.clock.elapsed(), load })
      this.transferSet.update(peer, load)
      if (before?.silentSince !== undefined || before?.load?.epoch !== load?.epoch) this.server.returned(peer)
    }
    for (const zone of news) {
      if (terms.founded !== undefined && isDescriptor(zone, terms.founded)) zones.learn(zone)
    }
    return undefined
  }

  private lose (peer: string): void {
    const { heardAt = -Infinity, silentSince = this.context.ports.clock.elapsed(), load } = this.contacts.get(peer) ?? {}
    this.contacts.set(peer, { heardAt, silentSince, load })
    this.transferSet.update(peer, undefined)
    this.welcoming.delete(peer)
  }
}
