import { roomToWrite } from '../placement/reserve.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Scout } from '../network/scout.ts'

/** Keeps this node's puts out of the room for a rebuild. A writer hears from every host that it writes to, so it knows best how full they are. */
export class Headroom {
  private bytesUnderWay = 0
  private landed = Promise.withResolvers<void>()

  constructor (private readonly context: Context<'ports' | 'terms'>, private readonly peers: Peers, private readonly scout: Scout) {}

  /** Runs a put that takes `bytes` on all its hosts together. False if it was not run, for lack of room. */
  async spend (bytes: number, put: () => Promise<void>): Promise<boolean> {
    // What is under way may be counted twice, and what we have heard may be old.
    for (let isFresh = false; !this.fits(bytes);) {
      if (this.bytesUnderWay > 0) await this.landed.promise
      else if (isFresh) return false
      else isFresh = await this.scout.survey().then(() => true)
    }
    this.bytesUnderWay += bytes
    try {
      await put()
      return true
    } finally {
      this.bytesUnderWay -= bytes
      this.landed.resolve()
      this.landed = Promise.withResolvers()
    }
  }

  private fits (bytes: number): boolean {
    const { terms: { charter }, ports: { id } } = this.context
    if (charter.parity === 0) return true
    const room = roomToWrite([...this.scout.hosts().map(([, load]) => load), ...[this.peers.lastLoad(id) ?? []].flat()], charter, this.peers.isOperator(id))
    return !room.isReserving || room.bytes >= this.bytesUnderWay + bytes
  }
}
