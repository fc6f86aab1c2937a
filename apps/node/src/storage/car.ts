import { CarWriter } from '@ipld/car/writer'
import { isInline, linksIn } from '@shingle/blockstore/links'
import { joined } from './remote-blocks.ts'
import type { Blocks } from './remote-blocks.ts'
import type { Block } from './upload.ts'
import type { CID } from 'multiformats/cid'

const READ_AHEAD = 8

/** A block to visit, and which of its links to follow. */
export interface Step {
  cid: CID
  next(bytes: Uint8Array): Step[]
  /** Whether `next` gives all that the block leads to, so that a second visit would add nothing. */
  isWhole: boolean
}

export const wholeDag = (cid: CID): Step => ({ cid, isWhole: true, next: bytes => linksIn(cid, bytes).map(wholeDag) })

/** Depth first, as the tools that read a CAR in one pass need it. Blocks that are their own CID are left out. */
export async function * traverse (blocks: Blocks, first: Step, repeats: boolean = false): AsyncGenerator<Block> {
  const stack: Array<Step & { read?: Promise<Uint8Array> }> = [first]
  /** Whether all below the block has been given too. */
  const given = new Map<string, boolean>()
  const read = (step: typeof stack[number]): Promise<Uint8Array> => (step.read ??= joined(blocks.get(step.cid)))
  const isDone = ({ cid }: Step): boolean => given.get(cid.toString()) === true

  for (let step = stack.pop(); step !== undefined; step = stack.pop()) {
    if (isDone(step)) continue
    const { cid } = step
    // A failure is thrown when its turn comes.
    for (const ahead of [step, ...stack.slice(-READ_AHEAD).reverse()]) if (!isDone(ahead)) read(ahead).catch(() => {})
    const bytes = await read(step)
    if (!isInline(cid) && !given.has(cid.toString())) yield { cid, bytes }
    if (!repeats) given.set(cid.toString(), step.isWhole)
    const children = step.next(bytes)
    // What was read ahead would otherwise pile up, a lot for each level.
    if (children.length > READ_AHEAD) for (const later of stack.slice(-READ_AHEAD)) later.read = undefined
    for (const child of children.reverse()) stack.push(child)
  }
}

/** A CARv1. It fails where the blocks do, so a cut one never passes for whole. */
export async function * carOf (root: CID, blocks: AsyncIterable<Block>): AsyncGenerator<Uint8Array> {
  const { writer, out } = CarWriter.create([root])
  const writing = (async () => {
    for await (const block of blocks) await writer.put(block)
  })().finally(async () => await writer.close())
  writing.catch(() => {})
  yield * out
  await writing
}
