// The body of `POST /files`: each block, then an empty part, then the root as JSON. Every part follows its length.
import type { Root } from '@shingle/blockstore/hosting'
import { decode, encode } from 'it-length-prefixed'
import { CID } from 'multiformats/cid'
import { Uint8ArrayList } from 'uint8arraylist'
import { UsageError, messageOf } from '../errors.ts'
import { Window } from './window.ts'

/** The largest block that a store takes, and its CID. */
const MAX_PART_BYTES = 4 * 2 ** 20 + 1024
/** Up to 16 blocks of 1 MiB are being stored at a time, or 512 small ones. */
const WINDOW_BYTES = 16 * 2 ** 20
const LEAST_WEIGHT = WINDOW_BYTES / 512

export interface Block {
  cid: CID
  bytes: Uint8Array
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

/** Yields the blocks, and last the root. */
async function * readUpload (body: AsyncIterable<Uint8Array>): AsyncGenerator<Block | Root> {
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
}

/** Stores an upload's blocks side by side, and returns its root. It ends, well or badly, only when no put is under way. */
export async function storeUpload (body: AsyncIterable<Uint8Array>, put: (block: Block) => Promise<void>, signal: AbortSignal): Promise<Root> {
  return await new Window(WINDOW_BYTES).fedBy(async start => {
    for await (const part of readUpload(body)) {
      signal.throwIfAborted()
      if (!('bytes' in part)) return part
      await start(async () => await put(part), Math.max(LEAST_WEIGHT, part.bytes.length))
    }
    throw new UsageError('The upload ended before its root.')
  })
}
