import { Locks } from '@shingle/blockstore/hosting'
import type { FileRecords, Run } from './records.ts'

/** Past this the oldest two become one, and a backup that was restored between them is no longer noticed. */
const MAX_RUNS = 256

/**
 * The stamps that the list of files has seen used, as one stretch for each run of the daemon.
 * A claim with any other stamp was made without the list's knowledge: by an earlier release, or after the backup that the list is from.
 */
export class Runs {
  readonly #turns = new Locks<0>()
  readonly #records: FileRecords
  readonly #stamp: () => number
  readonly #earlier: Run[]
  readonly #from: number

  private constructor (records: FileRecords, stamp: () => number, earlier: Run[]) {
    this.#records = records
    this.#stamp = stamp
    this.#earlier = earlier
    this.#from = stamp()
  }

  static async open (records: FileRecords, stamp: () => number): Promise<Runs> {
    const earlier = await records.runs()
    if (earlier.length >= MAX_RUNS) earlier.splice(0, 2, { from: Math.min(earlier[0].from, earlier[1].from), to: Math.max(earlier[0].to, earlier[1].to) })
    return new Runs(records, stamp, earlier)
  }

  include (stamp: number): boolean {
    return this.#all().some(({ from, to }) => from <= stamp && stamp <= to)
  }

  /** Lets later runs know the claims that this one has made so far. */
  async save (): Promise<void> {
    await this.#turns.run([0], async () => await this.#records.setRuns(this.#all()))
  }

  #all (): Run[] {
    return [...this.#earlier, { from: this.#from, to: this.#stamp() }]
  }
}
