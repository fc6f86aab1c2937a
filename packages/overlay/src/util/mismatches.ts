import { BoundedMap } from './bounded-map.ts'
import { clamp } from './lists.ts'
import { MINUTE_MS, SECOND_MS } from './time.ts'
import type { Clock } from '../ports.ts'

const LASTS_MS = { least: 30 * SECOND_MS, most: 3 * MINUTE_MS }

interface Mismatch {
  why: string
  at: number
  /** The longest time between two meetings with the peer. */
  gapMs: number
}

/** How peers' settings differ from ours. A difference has gone once its peer agrees with us, or has stayed away for three of its usual pauses. */
export class Mismatches {
  private readonly byPeer = new BoundedMap<string, Mismatch>(64)

  constructor (private readonly clock: Pick<Clock, 'elapsed'>) {}

  /** The latest that has not gone. */
  get current (): string | undefined {
    const now = this.clock.elapsed()
    return [...this.byPeer.values()].findLast(({ at, gapMs }) => now - at < clamp(3 * gapMs, LASTS_MS.least, LASTS_MS.most))?.why
  }

  /** Notes how a peer differs, or with undefined that it does not. Returns whether that is a new difference. */
  met (peer: string, why: string | undefined): boolean {
    const before = this.byPeer.get(peer)
    this.byPeer.delete(peer)
    if (why === undefined) return false
    const at = this.clock.elapsed()
    this.byPeer.set(peer, { why, at, gapMs: before === undefined ? 0 : Math.max(before.gapMs, at - before.at) })
    return why !== before?.why
  }
}
