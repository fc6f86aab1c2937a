import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import * as dagPb from '@ipld/dag-pb'
import { createUnsafe } from 'multiformats/block'
import * as json from 'multiformats/codecs/json'
import * as raw from 'multiformats/codecs/raw'
import { identity } from 'multiformats/hashes/identity'
import { InvalidBlockError } from '../errors.ts'
import type { CID } from 'multiformats/cid'
import type { BlockDecoder } from 'multiformats/codecs/interface'

const PLAIN_CBOR = 0x51

export const isInline = (cid: CID): boolean => cid.multihash.code === identity.code

export const isLeaf = ({ code }: CID): boolean => code === raw.code || code === json.code || code === PLAIN_CBOR

export function linksIn (cid: CID, bytes: Uint8Array): CID[] {
  if (isLeaf(cid)) return []
  const codec: BlockDecoder<number, unknown> | undefined = [dagCbor, dagJson].find(({ code }) => code === cid.code)
  try {
    if (cid.code === dagPb.code) return dagPb.decode(bytes).Links.map(({ Hash }) => Hash)
    if (codec !== undefined) return [...createUnsafe({ cid, bytes, codec }).links()].map(([, link]) => link)
  } catch (error) {
    throw new InvalidBlockError(`The links of block ${cid} cannot be read: ${(error as Error).message}`)
  }
  throw new InvalidBlockError(`The links of block ${cid} cannot be read: its codec 0x${cid.code.toString(16)} is unknown`)
}
