import { base58btc } from 'multiformats/bases/base58'
import { decode } from 'multiformats/hashes/digest'
import type { MultihashDigest } from 'multiformats/hashes/interface'
import { UsageError, quote } from '../errors.ts'
import { tryCid } from './cid.ts'
import { tidy } from './text.ts'

const LIBP2P_KEY = 0x72
const IDENTITY = 0x00
const SHA2_256 = 0x12

function multihashOf (text: string): MultihashDigest | undefined {
  if (!/^(?:1|Qm)\w{40,80}$/.test(text)) {
    const cid = tryCid(text)
    return cid?.code === LIBP2P_KEY ? cid.multihash : undefined
  }
  try {
    return decode(base58btc.baseDecode(text))
  } catch {
    return undefined
  }
}

/** Takes a peer id in base58, as a CID or at the end of an address, and gives it in base58. It loads no libp2p. */
export function parsePeerId (input: string): string {
  const text = tidy(input).replace(/^(?:.*\/p2p\/|\/ipns\/|ipns:\/\/)/, '')
  const multihash = multihashOf(text)
  if (multihash?.code !== IDENTITY && multihash?.code !== SHA2_256) {
    throw new UsageError(`${quote(input)} is not a peer id. One looks like 12D3KooW..., and "shingle id" prints a node's own.`)
  }
  return base58btc.baseEncode(multihash.bytes)
}
