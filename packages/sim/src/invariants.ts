import { RING, distance, pointOf, wrap } from '@shingle/overlay'
import { Kind, familyOf } from '@shingle/overlay/internals'
import type { SimNode } from './sim-node.ts'
import type { SignedRecord } from '@shingle/overlay/internals'

export interface Key {
  kind: 'provider' | 'peer' | 'value'
  bytes: Uint8Array
}

/** The ring as it truly is, which no node can see. It reads the nodes' state and changes nothing. */
export class RingObserver {
  readonly servers: SimNode[]
  private readonly longest: number

  constructor (nodes: readonly SimNode[]) {
    this.servers = nodes.filter(node => node.serving).sort((a, b) => a.position - b.position)
    this.longest = this.servers.reduce((longest, node) => Math.max(longest, node.overlay.parts.ring.length), 0)
  }

  /** The servers whose segments hold a point, nearest first. */
  coverOf (point: number): SimNode[] {
    const { servers } = this
    let [low, high] = [0, servers.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (servers[middle].position > point) high = middle
      else low = middle + 1
    }
    const cover: SimNode[] = []
    for (let back = 1; back <= servers.length; back++) {
      const server = servers[(low - back + servers.length) % servers.length]
      if (distance(server.position, point) >= this.longest) break
      if (server.overlay.parts.ring.covers(point)) cover.push(server)
    }
    return cover
  }

  /** Points with fewer than `r` servers, and servers that lack a link to a neighbour. Empty when all is well. */
  coverViolations (): string[] {
    const { servers } = this
    const violations: string[] = []
    for (const [i, server] of servers.entries()) {
      const { ring, links, context: { self } } = server.overlay.parts
      // A cover is smallest just where a segment ends.
      const end = wrap(server.position + ring.length % RING)
      const cover = this.coverOf(end)
      // Estimates differ, and each server answers only for its own `r`.
      const nearby = Array.from({ length: 2 * self.scale.replication }, (_, step) => servers[(i + step) % servers.length])
      const needed = Math.min(servers.length, ...nearby.map(other => other.overlay.parts.context.self.scale.replication))
      if (cover.length < needed) violations.push(`point ${(end / RING).toFixed(6)} has ${cover.length} of ${needed} holders`)
      for (let step = 1; step < Math.min(servers.length, self.scale.replication); step++) {
        const other = servers[(i + step) % servers.length]
        if (links.peers.get(other.id)?.isNeighbour !== true) violations.push(`${server.id} does not know its successor ${step}, ${other.id}`)
      }
    }
    return violations
  }

  /** For each key, how many of its cover hold a record that passes. */
  async holdersOf ({ kind, bytes }: Key, passes: (record: SignedRecord) => boolean = record => !record.withdrawn): Promise<{ holders: number, cover: number }> {
    const point = pointOf(bytes)
    const cover = this.coverOf(point)
    let holders = 0
    for (const member of cover) {
      const records = await member.overlay.parts.holdings.shelves.read(familyOf(Kind[kind], bytes), point)
      if (records.some(passes)) holders++
    }
    return { holders, cover: cover.length }
  }

  /** The shares of the keys that some of their cover holds, and that all of it does. */
  async keysHeld (keys: readonly Key[]): Promise<{ kept: number, onWholeCover: number }> {
    let [kept, whole] = [0, 0]
    for (const key of keys) {
      const { holders, cover } = await this.holdersOf(key)
      kept += Number(holders > 0)
      whole += Number(holders > 0 && holders === cover)
    }
    return { kept: kept / keys.length, onWholeCover: whole / keys.length }
  }
}
