// Uploads are CARs.
import { CarBlockIterator } from '@ipld/car/iterator'
import { UsageError, messageOf } from '../errors.ts'
import { threadLoad } from './thread-load.ts'
import { Window } from './window.ts'
import type { CID } from 'multiformats/cid'

/** The largest block that a store takes, and as much as may be read ahead of it. */
const MAX_SECTION_BYTES = 5 * 2 ** 20
/** Up to 16 blocks of 1 MiB are being stored at a time, or 512 small ones. */
const WINDOW_BYTES = 16 * 2 ** 20
const LEAST_WEIGHT = WINDOW_BYTES / 512
const LEAST_SHARE = 1 / 4

export interface Block {
  cid: CID
  bytes: Uint8Array
}

/** A wide window hides the network's delays. Once our thread is the limit it only makes lookups queue behind blocks, so it narrows. */
const weightOf = ({ bytes }: Block, load: number): number => Math.max(LEAST_WEIGHT, bytes.length / Math.max(LEAST_SHARE, 1 - load))

const NOT_A_CAR = "It does not start as a CAR does. It may be cut short, compressed, or damaged as by PowerShell's >"

/** Gives the roots and then the blocks. */
async function readCar (body: AsyncIterable<Uint8Array>): Promise<{ roots: CID[], blocks: AsyncIterable<Block> }> {
  let sectionBytes = 0
  async function * bounded (): AsyncGenerator<Uint8Array> {
    for await (const chunk of body) {
      if (sectionBytes > MAX_SECTION_BYTES) throw new Error('a block is over 4 MiB')
      sectionBytes += chunk.length
      yield chunk
    }
  }

  const car = await CarBlockIterator.fromIterable(bounded()).catch((error: unknown) => {
    throw new UsageError(sectionBytes === 0 ? 'The CAR is empty.' : `${NOT_A_CAR} (${messageOf(error)}).`)
  })
  async function * blocks (): AsyncGenerator<Block> {
    let place = 'its header'
    try {
      for await (const block of car) {
        sectionBytes = 0
        place = `the block ${block.cid}`
        yield block
      }
    } catch (error) {
      throw new UsageError(`The CAR is cut short or damaged after ${place}: ${messageOf(error)}.`)
    }
  }
  return { roots: [...new Map((await car.getRoots()).map(root => [root.toString(), root])).values()], blocks: blocks() }
}

/** Stores a CAR's blocks side by side. `check` sees its roots first. It ends, well or badly, only when no put is under way. */
export async function storeCar (
  body: AsyncIterable<Uint8Array>, put: (block: Block) => Promise<void>, check: (roots: CID[]) => void, signal: AbortSignal, load: () => number = threadLoad
): Promise<{ roots: CID[], last?: CID }> {
  const { roots, blocks } = await readCar(body)
  check(roots)
  return await new Window(WINDOW_BYTES).fedBy(async start => {
    let last: CID | undefined
    for await (const block of blocks) {
      signal.throwIfAborted()
      last = block.cid
      await start(async () => await put(block), weightOf(block, load()))
    }
    return { roots, last }
  })
}
