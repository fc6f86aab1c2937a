import { afterPoll } from './turns.ts'

const SHORTEST_GAP_MS = 3
/** However busy the thread is, upkeep goes on at this pace. */
const LONGEST_GAP_MS = 100

/**
 * Starts pieces of upkeep one at a time, and further apart the longer the event loop's turns take.
 * A lookup needs several turns, so after a mass failure it would otherwise wait behind every dial of the repair.
 */
export class Pacer {
  private readonly waiting = new Set<() => void>()
  private gap: ReturnType<typeof setTimeout> | undefined = undefined

  /** Returns a way to leave the queue. */
  add (start: () => void): () => void {
    this.waiting.add(start)
    if (this.gap === undefined) this.startNext(0)
    return () => this.waiting.delete(start)
  }

  private startNext (lateMs: number): void {
    const [start] = this.waiting
    this.gap = undefined
    if (start === undefined) return
    this.waiting.delete(start)
    const gapMs = Math.min(Math.max(SHORTEST_GAP_MS, lateMs), LONGEST_GAP_MS)
    const dueAt = performance.now() + gapMs
    this.gap = setTimeout(() => afterPoll(() => this.startNext(performance.now() - dueAt)), gapMs)
    start()
  }
}
