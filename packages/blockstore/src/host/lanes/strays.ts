import { fragmentPath, indexIn, keyIn } from '../../disk/layout.ts'

/**
 * `doubtful`: it may belong to a block of which no lane knows. `reported`: the same, but it cannot be recovered, and a repair has said so.
 * `examined`: it may be needed by a block that is known.
 * `spare`: another host has shown that it has the fragment, or that the block is released. It only waits to be deleted.
 */
export type StrayState = 'doubtful' | 'reported' | 'examined' | 'spare'

/** The fragments that this host has, or should have had, and that no row names. They stay where they are until the other hosts have been asked. */
export class Strays {
  /** On the wall clock. Before then the index counts as lost, and no stray goes merely because nobody knows it. */
  adriftUntil = 0
  readonly counts: Record<StrayState, number> = { doubtful: 0, reported: 0, examined: 0, spare: 0 }
  private readonly states = new Map<string, StrayState>()

  get size (): number {
    return this.states.size
  }

  all (): Array<{ index: number, key: string }> {
    return [...this.states.keys()].map(path => ({ index: indexIn(path), key: keyIn(path) }))
  }

  has (index: number, key: string): boolean {
    return this.states.size > 0 && this.states.has(fragmentPath(index, key))
  }

  /** Whether whatever claimed it may have lost its claim. */
  isUnexplained (index: number, key: string): boolean {
    const state = this.states.size > 0 ? this.states.get(fragmentPath(index, key)) : undefined
    return state === 'doubtful' || state === 'reported'
  }

  add (index: number, key: string, state: StrayState = 'doubtful'): void {
    this.delete(index, key)
    this.states.set(fragmentPath(index, key), state)
    this.counts[state]++
  }

  /** Notes what has been found out about one that is still here. */
  settle (index: number, key: string, state: Exclude<StrayState, 'doubtful'>): void {
    const known = this.states.get(fragmentPath(index, key))
    if (known !== undefined && known !== 'spare') this.add(index, key, state)
  }

  delete (index: number, key: string): void {
    const state = this.states.size > 0 ? this.states.get(fragmentPath(index, key)) : undefined
    if (state === undefined) return
    this.states.delete(fragmentPath(index, key))
    this.counts[state]--
  }
}
