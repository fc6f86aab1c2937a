import { RING, wrap } from '@shingle/overlay'
import { WORKING, answered } from '@shingle/overlay/internals'
import type { Coalition } from './coalition.ts'
import type { Frame, Transport, TransportListener } from '@shingle/overlay'
import type { Message, Query } from '@shingle/overlay/internals'
import type { Host, NodeInit, SimNode } from '@shingle/sim'

export interface Lies {
  /** The share of queries that get no answer, half of them after an acknowledgement. */
  drops: number
  /** Reported densities are this many times the truth. */
  densityFactor: number
  /** So is the estimate that sets its own segment. */
  sizeFactor: number
}

/** Sits between a real node and the network. The node keeps its links in good order, and its queries are answered falsely. */
export class Liar implements Transport {
  constructor (private readonly host: Host, private readonly node: () => SimNode, private readonly coalition: Coalition, private readonly lies: Lies) {}

  listen (listener: TransportListener): void {
    this.coalition.members.push(this.node())
    this.host.listen({
      closed: peer => listener.closed(peer),
      rerouted: peer => listener.rerouted(peer),
      received: (from, frame) => {
        const query = frame.body?.query
        // It helps others fill their tables, to be in them.
        if (query === undefined || (query.operation === 'findCover' && !query.fresh)) return listener.received(from, frame)
        listener.received(from, { ...frame, request: 0, body: undefined })
        this.answer(from, frame, query)
      }
    })
  }

  send (peer: string, frame: Frame): void {
    const { densityFactor, sizeFactor } = this.lies
    const scaled = (value: number, factor: number): number => Math.min(2 ** 32 - 1, Math.ceil(value * factor))
    // It gives up nothing in repair either.
    const body = frame.body?.listing === undefined ? frame.body : { listing: { points: [], prints: [], sums: [] } }
    this.host.send(peer, { ...frame, body, density: scaled(frame.density, densityFactor), size: scaled(frame.size, sizeFactor) })
  }

  /** Tells its neighbours that one of them has died, and asks a far peer to move in next to it. */
  slander (): void {
    const { ring, links: { calls } } = this.node().overlay.parts
    const { random } = this.coalition
    if (ring.neighbours.length === 0) return
    const obituary = { id: random.pick(ring.neighbours).id, recipients: [], hops: 0 }
    for (const neighbour of ring.neighbours) calls.notify(neighbour, { type: 'obituary', obituary })
    const into = { start: wrap(ring.segment.start), length: Math.min(RING, 3 * ring.length) }
    calls.start(random.pick(ring.peers), { type: 'move', move: { into } }, {}, () => {})
  }

  addresses = (): Uint8Array[] => this.host.addresses()
  connect = (peer: string, addresses: Uint8Array[]): Promise<boolean> => this.host.connect(peer, addresses)
  keep = (): void => {}
  close = (peer: string): void => this.host.close(peer)
  dialBack = (peer: string, addresses: Uint8Array[]): Promise<boolean> => this.host.dialBack(peer, addresses)
  subnetOf = (peer: string): string | undefined => this.host.subnetOf(peer)

  private answer (from: string, { request, bulk }: Frame, query: Query): void {
    const { coalition, lies: { drops } } = this
    const { links } = this.node().overlay.parts
    const reply = (message: Message): void => {
      const peer = links.peers.get(from)
      if (peer !== undefined) links.calls.reply(peer, { request, bulk }, message)
    }
    coalition.overhear(query)
    const chance = coalition.random.fraction()
    if (chance < drops / 2) reply(WORKING)
    if (chance >= drops) void coalition.lie(this.node(), query).then(answer => reply(answered(answer)))
  }
}

export function asLiar (coalition: Coalition, lies: Lies, made?: (liar: Liar) => void): NodeInit {
  return {
    wrap (host, node) {
      const liar = new Liar(host, node, coalition, lies)
      made?.(liar)
      return liar
    }
  }
}
