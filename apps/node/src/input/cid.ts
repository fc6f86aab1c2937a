import { base16 } from 'multiformats/bases/base16'
import { CID } from 'multiformats/cid'
import { UsageError, quote } from '../errors.ts'
import { tidy } from './text.ts'

/** Longer than any CID within the limit on keys. It also bounds base58, whose decoding is quadratic. */
const MAX_CID_CHARS = 2048

/** `/ipfs/CID`, `ipfs://CID`, and gateway URLs of both styles. What follows the CID is a path within it. */
const WRAPPED = /^(?:https?:\/\/([a-z\d]+)\.ipfs\.|(?:ipfs:\/\/(?:ipfs\/)?|(?:https?:\/\/[^/]+|dweb:)?\/?ipfs\/)([^/?#]*))/i

/** The CID alone, without what names its scheme or gateway, and without a path. */
function unwrapped (text: string): string {
  const wrapped = WRAPPED.exec(text)
  return wrapped?.[1] ?? wrapped?.[2] ?? text.split('/', 1)[0]
}

export function tryCid (text: string): CID | undefined {
  const bare = unwrapped(text)
  if (bare.length > MAX_CID_CHARS) return undefined
  try {
    if (/^f/i.test(bare)) return CID.parse(bare.toLowerCase(), base16)
    // Base32 and base36 mean the same in either case. Base58 does not.
    return CID.parse(/^[bk]/i.test(bare) ? bare.toLowerCase() : bare)
  } catch {
    return undefined
  }
}

/** Whether text that does not parse was probably meant as a CID. */
export function resemblesCid (text: string): boolean {
  const bare = unwrapped(text)
  const startsRight = /^(?:qm|ba[fg])[^.]{24,}$/i.test(bare) || WRAPPED.test(text)
  const hasLostItsStart = /^[a-z2-7]{50,}$/.test(bare) && /[g-z]/.test(bare)
  return (startsRight && /[a-z\d]{20}/i.test(bare)) || hasLostItsStart
}

export function whyNotCid (text: string): string {
  if (/^\/?ipns[:/]/i.test(text)) return `${quote(text)} is an IPNS name, not a CID.`
  if (text.startsWith('12D3Koo')) return `${quote(text)} is a peer id, not a CID.`
  if (/^(?:qm[a-z\d]{44}|QM[A-Z\d]{44})$/.test(text)) return `${quote(text)} is not a CID. One that starts with Qm must keep its upper and lower case.`
  if (resemblesCid(text)) return `${quote(text)} is not a CID. A character is wrong, missing or extra.`
  return `${quote(text)} is not a CID. A CID looks like bafy... or Qm...`
}

export function parseCid (input: string): CID {
  const text = tidy(input)
  const cid = tryCid(text)
  if (cid === undefined) throw new UsageError(whyNotCid(text))
  return cid
}
