// The body of `POST /files` is a CAR. A file's root is known only once it has been cut up, so a CAR that names no root ends with it.
import { CarBlockIterator } from '@ipld/car/iterator'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { UsageError, messageOf } from '../errors.ts'
import { Window } from './window.ts'
import type { Root } from '@shingle/blockstore/hosting'
import type { CID } from 'multiformats/cid'

/** The largest block that a store takes, and as much as may be read ahead of it. */
const MAX_SECTION_BYTES = 5 * 2 ** 20
/** Up to 16 blocks of 1 MiB are being stored at a time, or 512 small ones. */
const WINDOW_BYTES = 16 * 2 ** 20
const LEAST_WEIGHT = WINDOW_BYTES / 512

export interface Block {
  cid: CID
  bytes: Uint8Array
}

/** Yields the blocks, and returns the root. */
async function * readCar (body: AsyncIterable<Uint8Array>): AsyncGenerator<Block, Block | undefined> {
  let sectionBytes = 0
  async function * bounded (): AsyncGenerator<Uint8Array> {
    for await (const chunk of body) {
      if (sectionBytes > MAX_SECTION_BYTES) throw new Error('a block is over 4 MiB')
      sectionBytes += chunk.length
      yield chunk
    }
  }

  try {
    const car = await CarBlockIterator.fromIterable(bounded())
    const roots = await car.getRoots()
    if (roots.length > 1) throw new Error('it has several roots')
    let root: Block | undefined
    for await (const block of car) {
      sectionBytes = 0
      if (roots.every(cid => cid.equals(block.cid))) root = block
      yield block
    }
    return root
  } catch (error) {
    throw new UsageError(`The upload cannot be read as a CAR: ${messageOf(error)}`)
  }
}

/** Only a file's root says how much is in it. For anything else, `otherSize` stands. */
function rootOf ({ cid, bytes }: Block, otherSize: number): Root {
  try {
    const data = cid.code === dagPb.code ? dagPb.decode(bytes).Data : undefined
    const unixfs = data === undefined ? undefined : UnixFS.unmarshal(data)
    return { cid, size: unixfs?.type === 'file' ? Number(unixfs.fileSize()) : otherSize, isFolder: unixfs?.isDirectory() === true }
  } catch {
    // Other programs put data of their own in such blocks.
    return { cid, size: otherSize, isFolder: false }
  }
}

/** Stores an upload's blocks side by side, and returns its root. It ends, well or badly, only when no put is under way. */
export async function storeUpload (body: AsyncIterable<Uint8Array>, put: (block: Block) => Promise<void>, signal: AbortSignal, folderSize?: number): Promise<Root> {
  return await new Window(WINDOW_BYTES).fedBy(async start => {
    const blocks = readCar(body)
    for (let total = 0; ;) {
      const { done, value: block } = await blocks.next()
      signal.throwIfAborted()
      if (block === undefined) throw new UsageError('The upload lacks its root.')
      if (done === true) return rootOf(block, folderSize ?? total)
      total += block.bytes.length
      await start(async () => await put(block), Math.max(LEAST_WEIGHT, block.bytes.length))
    }
  })
}
