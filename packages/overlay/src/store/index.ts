import { Holdings } from './holdings.ts'
import { Ledger } from './ledger.ts'
import type { Context } from '../context.ts'
import type { Records } from '../records/index.ts'

/** What is on disk: the records that we hold for others, and the list of our own. */
export interface Stored {
  holdings: Holdings
  ledger: Ledger
}

export function buildStore (context: Context, { namespaces, verifier }: Records): Stored {
  return { holdings: new Holdings(context, namespaces, verifier), ledger: new Ledger(context) }
}
