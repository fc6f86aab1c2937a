import { Disk } from './disk.ts'
import { Holdings } from './holdings.ts'
import { Ledger } from './ledger.ts'
import type { Context } from '../context.ts'
import type { Clocks } from '../links/clocks.ts'
import type { Records } from '../records/index.ts'

/** What is on disk: the records that we hold for others, and the list of our own. */
export interface Stored {
  disk: Disk
  holdings: Holdings
  ledger: Ledger
}

export function buildStore (context: Context, { namespaces, verifier, clocks }: Records & { clocks: Clocks }): Stored {
  const disk = new Disk(context.store, context.clock)
  const onDisk = { ...context, store: disk }
  return { disk, holdings: new Holdings(onDisk, namespaces, verifier, clocks), ledger: new Ledger(onDisk) }
}
