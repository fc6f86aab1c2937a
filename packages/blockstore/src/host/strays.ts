import { fragmentPath, indexIn, keyIn } from './layout.ts'

/** The fragments on this host's disk that no entry names. They stay where they are until the other hosts have been asked. */
export class Strays {
  /** On the wall clock. Before then the index counts as lost, and no stray goes merely because nobody knows it. */
  adriftUntil = 0
  private readonly paths = new Set<string>()
  /** Those that may belong to a block of which no lane knows. */
  private readonly doubtful = new Set<string>()

  get size (): number {
    return this.paths.size
  }

  get unexamined (): number {
    return this.doubtful.size
  }

  all (): Array<{ index: number, key: string }> {
    return [...this.paths].map(path => ({ index: indexIn(path), key: keyIn(path) }))
  }

  has (index: number, key: string): boolean {
    return this.paths.size > 0 && this.paths.has(fragmentPath(index, key))
  }

  add (index: number, key: string, state?: 'examined'): void {
    if (state === undefined) this.doubtful.add(fragmentPath(index, key))
    this.paths.add(fragmentPath(index, key))
  }

  examined (index: number, key: string): void {
    this.doubtful.delete(fragmentPath(index, key))
  }

  delete (index: number, key: string): void {
    if (this.paths.size > 0 && this.paths.delete(fragmentPath(index, key))) this.examined(index, key)
  }
}
