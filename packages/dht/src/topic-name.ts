import { InvalidParametersError } from '@libp2p/interface'
import { sha256 } from '@noble/hashes/sha2.js'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import { concat } from 'uint8arrays/concat'

const [RAW, SHA2_256] = [0x55, 0x12]

/** The members of a topic are the providers of this CID. A name as text is the same topic as its UTF-8 bytes. */
export function topicCid (name: string | Uint8Array): CID {
  const bytes = typeof name === 'string' ? new TextEncoder().encode(name) : name
  if (!(bytes instanceof Uint8Array) || bytes.length === 0) throw new InvalidParametersError("A topic's name must be a string or a Uint8Array, and not empty")
  return CID.createV1(RAW, create(SHA2_256, sha256(concat([new TextEncoder().encode('shingle/topic/'), bytes]))))
}
