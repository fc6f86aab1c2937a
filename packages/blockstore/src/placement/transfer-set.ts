import { freeSpace, hasFreeSlot } from './slots.ts'
import type { Load, Tip } from '../wire/messages.ts'

export const TRANSFER_SET_SIZE = 100

/** How many of the stalest members compete to stay. */
const EVICTION_SAMPLE = 16

/** The hosts that we heard from last, and what they said of their space (FPN, section 3). The stalest comes first. */
export class TransferSet {
  readonly loads = new Map<string, Load>()
  private hasOverflowed = false

  get isFull (): boolean {
    return this.loads.size >= TRANSFER_SET_SIZE
  }

  /** Whether the store may have hosts that are not in the set. A few of its members dying does not change that. */
  get mayBePartial (): boolean {
    return this.isFull || (this.hasOverflowed && this.loads.size >= TRANSFER_SET_SIZE / 2)
  }

  update (peer: string, load: Load | undefined): void {
    this.loads.delete(peer)
    if (load === undefined) return
    if (this.isFull) this.evict()
    this.loads.set(peer, load)
    this.hasOverflowed ||= this.isFull
  }

  /** The roomiest hosts with a free slot, or all hosts if that many are wanted. */
  tips (count: number): Tip[] {
    if (count === 0) return []
    const { loads } = this
    if (count >= loads.size) return [...loads].map(([peer, load]) => ({ peer, free: freeSpace(load) }))
    const best: Tip[] = []
    loads.forEach((load, peer) => {
      const free = freeSpace(load)
      if (!hasFreeSlot(load) || (best.length === count && free <= best[count - 1].free)) return
      best.splice(best.findLastIndex(tip => tip.free >= free) + 1, 0, { peer, free })
      if (best.length > count) best.pop()
    })
    return best
  }

  private evict (): void {
    let fullest = ''
    let least = Infinity
    let seen = 0
    for (const [peer, load] of this.loads) {
      if (freeSpace(load) < least) [fullest, least] = [peer, freeSpace(load)]
      if (++seen === EVICTION_SAMPLE) break
    }
    this.loads.delete(fullest)
  }
}
