import type { CID } from 'multiformats/cid'
import { parseCid, tryCid } from '../input/cid.ts'
import { tidy } from '../input/text.ts'

export interface Target {
  cid: CID
  /** The way to it through folders. */
  names: string[]
}

/** A CID in any form, which a path may follow. Only the CID is tidied: the names are exact. */
export function parseTarget (input: string): Target {
  const parts = input.split('/')
  const at = parts.findIndex(part => tryCid(tidy(part)) !== undefined)
  return at < 0 ? { cid: parseCid(input), names: [] } : { cid: parseCid(parts[at]), names: parts.slice(at + 1).filter(name => name !== '') }
}

export const pathOf = ({ cid, names }: Target): string => [cid, ...names].join('/')
