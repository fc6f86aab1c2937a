import { Namespaces } from './namespaces.ts'
import { Verifier } from './verifier.ts'
import type { Context } from '../context.ts'
import type { OverlayOptions } from '../options.ts'

/** What a record is, and whether one is valid. */
export interface Records {
  namespaces: Namespaces
  verifier: Verifier
}

export function buildRecords (context: Context, { validators, selectors }: OverlayOptions): Records {
  const namespaces = new Namespaces(context, validators, selectors)
  return { namespaces, verifier: new Verifier(context, namespaces) }
}
