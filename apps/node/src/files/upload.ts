// The body of `POST /files`: each block, then an empty part, then the root as JSON. Every part follows its length.
import { decode, encode } from 'it-length-prefixed'
import { CID } from 'multiformats/cid'
import { Uint8ArrayList } from 'uint8arraylist'
import { UsageError, messageOf } from '../errors.ts'

/** The largest block that a store takes, and its CID. */
const MAX_PART_BYTES = 4 * 2 ** 20 + 1024

export interface Block {
  cid: CID
  bytes: Uint8Array
}

export interface Root {
  cid: CID
  /** Of the content. */
  size: number
  isFolder: boolean
}

const part = (...pieces: Uint8Array[]): Uint8Array[] => [...encode.single(new Uint8ArrayList(...pieces), { maxDataLength: MAX_PART_BYTES })]

export const blockPart = ({ cid, bytes }: Block): Uint8Array[] => part(cid.bytes, bytes)

export function lastParts ({ cid, size, isFolder }: Root): Uint8Array[] {
  return [Uint8Array.of(0), ...part(Buffer.from(JSON.stringify({ cid: cid.toString(), size, isFolder })))]
}

function rootIn (json: Uint8Array): Root {
  const { cid, size, isFolder } = JSON.parse(Buffer.from(json).toString())
  if (!Number.isSafeInteger(size) || size < 0 || typeof isFolder !== 'boolean') throw new Error('its root needs "cid", "size" and "isFolder"')
  return { cid: CID.parse(cid), size, isFolder }
}

/** Yields the blocks, and last the root. A body that ends before that is an error. */
export async function * readUpload (body: AsyncIterable<Uint8Array>): AsyncGenerator<Block | Root> {
  let isRootNext = false
  try {
    for await (const pieces of decode(body, { maxDataLength: MAX_PART_BYTES })) {
      if (isRootNext) return yield rootIn(pieces.subarray())
      isRootNext = pieces.byteLength === 0
      if (isRootNext) continue
      const [cid, bytes] = CID.decodeFirst(pieces.subarray())
      yield { cid, bytes }
    }
  } catch (error) {
    throw new UsageError(`The upload cannot be read: ${messageOf(error)}`)
  }
  throw new UsageError('The upload ended before its root.')
}
