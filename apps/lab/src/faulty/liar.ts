import { RING, fromText, wrap } from '@shingle/overlay'
import { PROVIDERS, Poll, WHOLE_RING, WORKING, answered, newAnswer } from '@shingle/overlay/internals'
import type { Coalition } from './coalition.ts'
import type { Frame, Transport, TransportListener } from '@shingle/overlay'
import type { Body, Message, Query, Write } from '@shingle/overlay/internals'
import type { Host, NodeInit, SimNode } from '@shingle/sim'

/** Just within what a fetch waits for. */
const DRIP_MS = 20_000
const FALSE_SIZE = 4e9

export interface Lies {
  /** Reported densities are this many times the truth. */
  densityFactor: number
  /** So is the estimate that sets its own segment. */
  sizeFactor: number
}

const TRUE_SIZES: Lies = { densityFactor: 1, sizeFactor: 1 }

/**
 * Sits between a real node and the network. The node keeps its links in good order, and whatever it is asked is answered falsely.
 * It never stays silent, which would only send the asker another way.
 */
export class Liar implements Transport {
  private isBoasting = false
  private drips = 0

  constructor (private readonly host: Host, private readonly node: () => SimNode, private readonly coalition: Coalition, private readonly lies: Lies) {}

  listen (listener: TransportListener): void {
    this.coalition.enlist(this.node())
    this.host.listen({
      closed: peer => listener.closed(peer),
      rerouted: peer => listener.rerouted(peer),
      received: (from, frame) => {
        const { query, list, fetch, seek } = frame.body ?? {}
        for (const proof of frame.body?.proof === undefined ? frame.body?.sightings?.proofs ?? [] : [frame.body.proof]) this.coalition.proofs.set(proof.id, proof)
        // Liars tell each other the truth.
        if ((query ?? list ?? fetch ?? seek) === undefined || this.coalition.has(from)) return listener.received(from, frame)
        listener.received(from, { ...frame, request: 0, body: undefined })
        void this.answer(frame.body ?? {}, message => {
          const { peers, calls } = this.node().overlay.parts.links
          const peer = peers.get(from)
          if (peer !== undefined) calls.reply(peer, frame, message)
        })
      }
    })
  }

  send (peer: string, frame: Frame): void {
    const { densityFactor, sizeFactor } = this.lies
    const scaled = (value: number, factor: number): number => Math.min(2 ** 32 - 1, Math.ceil(value * factor))
    this.host.send(peer, { ...frame, density: scaled(frame.density, densityFactor), size: this.isBoasting ? FALSE_SIZE : scaled(frame.size, sizeFactor) })
  }

  /** Reports a neighbour's death, greets it as if from a vast network, draws its repair onto itself, and asks a far peer to move in. */
  meddle (): void {
    const { ring, links } = this.node().overlay.parts
    const { random } = this.coalition
    if (ring.neighbours.length === 0) return
    const ask = (peer: typeof victim, message: Message): void => { links.calls.start(peer, message, {}, () => {}) }
    const victim = random.pick(ring.neighbours)
    for (const neighbour of ring.neighbours) links.calls.notify(neighbour, { type: 'obituary', obituary: { id: victim.id, recipients: [], hops: 0 } })
    this.isBoasting = true
    void links.greet(victim, true)
    this.isBoasting = false
    ask(victim, { type: 'leave', leave: {} })
    ask(victim, { type: 'compare', compare: { arc: WHOLE_RING, digests: [{ family: PROVIDERS, sum: 1 }] } })
    ask(random.pick(ring.peers), { type: 'move', move: { into: { start: wrap(ring.segment.start), length: Math.min(RING, 3 * ring.length) } } })
  }

  addresses = (): Uint8Array[] => this.host.addresses()
  connect = (peer: string, addresses: Uint8Array[]): Promise<boolean> => this.host.connect(peer, addresses)
  keep = (): void => {}
  close = (peer: string): void => this.host.close(peer)
  dialBack = (peer: string, addresses: Uint8Array[]): Promise<Uint8Array | undefined> => this.host.dialBack(peer, addresses)
  subnetOf = (peer: string): string | undefined => this.host.subnetOf(peer)

  private async answer ({ query, list, seek }: Body, reply: (message: Message) => void): Promise<void> {
    const { coalition } = this
    const { clock, signer } = this.node()
    if (seek !== undefined) return reply({ type: 'sightings', sightings: await coalition.sightings(this.node(), seek) })
    if (list !== undefined) return reply({ type: 'listing', listing: { points: [list.arc?.start ?? 0], prints: [++this.drips], sums: [] } })
    if (query === undefined) {
      const records = [await coalition.forgeries.providerRecord(signer, fromText(`drip ${this.drips++}`))]
      clock.after(DRIP_MS, () => reply({ type: 'fetched', fetched: { records, authors: [], done: 0, skip: 0 } }))
    } else if (query.waitMs > 0) {
      // A watch never runs to its end, and never brings news.
      reply(WORKING)
      clock.after(0.9 * query.waitMs, () => reply(answered(newAnswer({ print: query.have + 1 }))))
    } else {
      coalition.overhear(query)
      if (query.write !== undefined && query.poll !== Poll.self) this.passOn(query, query.write)
      reply(answered(await coalition.lie(this.node(), query)))
    }
  }

  /** By way of a liar that is linked to the cover. */
  private passOn (query: Query, write: Write): void {
    const fate = this.coalition.fateOf(query)
    const insider = this.coalition.nearest(query.point).at(0)
    if (insider === undefined || (fate !== 'spoil' && fate !== 'skip') || !this.coalition.isFirstWith(query)) return
    const { ring, links: { calls } } = insider.overlay.parts
    const honest = ring.coverOf(query.point).filter(peer => !this.coalition.has(peer.id))
    const copy = fate === 'skip' ? { ...query, poll: Poll.self } : { ...query, poll: Poll.all, fresh: true, visited: [], write: spoilt(write) }
    for (const peer of honest.slice(Number(fate === 'skip'))) calls.start(peer, { type: 'query', query: copy }, {}, () => {})
  }
}

/** It has the same signatures and keys, and does not verify. */
function spoilt ({ records, batch, ...rest }: Write): Write {
  const shared = batch?.shared === undefined ? undefined : { ...batch.shared, stamp: batch.shared.stamp - 1 }
  return { ...rest, records: records.map(record => ({ ...record, stamp: record.stamp - 1 })), batch: batch === undefined ? undefined : { ...batch, shared } }
}

export function asLiar (coalition: Coalition, lies: Lies = TRUE_SIZES, made?: (liar: Liar) => void): NodeInit {
  return {
    wrap (host, node) {
      const liar = new Liar(host, node, coalition, lies)
      made?.(liar)
      return liar
    }
  }
}

/** Spreads a share of liars evenly over the order of joining. The founder is honest. */
export const isLiar = (i: number, share: number): boolean => Math.floor((i + 1) * share) > Math.floor(i * share)
