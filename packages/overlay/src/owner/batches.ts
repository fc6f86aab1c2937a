import { Peer } from '../ring/peer.ts'
import { RingView } from '../ring/ring-view.ts'
import { isOneNeighbourhood } from '../ring/scale.ts'
import { Semaphore } from '../util/semaphore.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Scale } from '../ring/scale.ts'

/** Past this, each key's proof grows faster than the signatures saved are worth. */
const MAX_BATCH_KEYS = 256
const BATCHES_AT_ONCE = 4
const SMALL_BATCHES_AT_ONCE = 64
const SMALL_BATCH_KEYS = 16
const CLOSE_BY_MS = 20

/** With no round trips to hide and no covers to spread over, a second large batch would only queue ahead of the holders' lookups. */
export function batchesTakeTurns (scale: Scale, servers: ReadonlyArray<Pick<Peer, 'nearestMs'>>): boolean {
  return isOneNeighbourhood(scale) && 2 * servers.filter(({ nearestMs }) => nearestMs <= CLOSE_BY_MS).length >= servers.length
}

interface Keyed {
  point: number
  item: { key: Uint8Array }
}

/** Cuts keys into batches, each within a short stretch of the ring. Only a few large ones are on their way, and providers take turns. */
export class Batches {
  private readonly large = new Semaphore(BATCHES_AT_ONCE)
  private readonly largeInTurn = new Semaphore(1)
  private readonly small = new Semaphore(SMALL_BATCHES_AT_ONCE)

  constructor (private readonly context: Context<'config' | 'self'>, private readonly ring: RingView, private readonly writer: Writer) {}

  async each<T extends Keyed> (keys: T[], provider: string, send: (batch: T[]) => Promise<void>): Promise<void> {
    await this.writer.ready()
    const large = batchesTakeTurns(this.context.self.scale, this.ring.peers) ? this.largeInTurn : this.large
    await Promise.all(this.cut(keys).map(batch => (batch.length > SMALL_BATCH_KEYS ? large : this.small).run(() => send(batch), provider)))
  }

  private cut<T extends Keyed> (keys: T[]): T[][] {
    const { batchBytes } = this.context.config.limits
    const { widestSpan } = this.writer
    const batches: T[][] = []
    let batch: T[] = []
    let bytes = 0
    for (const one of [...keys].sort((a, b) => a.point - b.point)) {
      bytes += one.item.key.length
      if (batch.length === 0 || batch.length === MAX_BATCH_KEYS || bytes > batchBytes || one.point - batch[0].point > widestSpan) {
        batches.push(batch = [])
        bytes = one.item.key.length
      }
      batch.push(one)
    }
    return batches
  }
}
