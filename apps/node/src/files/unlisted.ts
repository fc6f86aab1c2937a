// Files that this node claims and has no record of. They are found by reading their blocks, and seeing which no other links to.
import * as dagPb from '@ipld/dag-pb'
import { keyOf, rawCid } from '@shingle/blockstore/hosting'
import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import type { UnlistedFile } from '../api-types.ts'
import { UsageError, errorFrom } from '../errors.ts'
import { joined } from '../storage/remote-blocks.ts'
import type { FileRecords, Shape } from './records.ts'
import { Window } from './window.ts'

const READS_AT_ONCE = 8

/** The store knows a block by its hash alone, so its codec has to be told from its bytes. */
function shapeOf (block: Uint8Array): Shape {
  try {
    const { Data, Links } = dagPb.decode(block)
    if (Data === undefined) return { size: block.length }
    const unixfs = UnixFS.unmarshal(Data)
    const size = unixfs.isDirectory() ? Links.reduce((sum, { Tsize = 0 }) => sum + Tsize, 0) : Number(unixfs.fileSize())
    return { size, isFolder: unixfs.isDirectory(), links: Links.map(({ Hash }) => keyOf(Hash.multihash)) }
  } catch {
    return { size: block.length }
  }
}

export class UnlistedBlocks {
  readonly #shapes: Map<string, Shape>
  readonly #roots: Set<string>

  constructor (shapes: Map<string, Shape>) {
    this.#shapes = shapes
    this.#roots = new Set(shapes.keys())
    for (const { links = [] } of shapes.values()) for (const link of links) this.#roots.delete(link)
  }

  files (): UnlistedFile[] {
    return [...this.#roots].map(root => this.#describe(root))
  }

  /** The blocks that no other of these files needs, the root first, and how many others do. */
  partsOf (cid: CID): { file: UnlistedFile, own: string[], shared: number } {
    const root = keyOf(cid.multihash)
    if (!this.#shapes.has(root)) throw errorFrom({ name: 'NotFoundError', message: `${cid} is not among this node's unlisted files. See "shingle ls --unlisted".` })
    if (!this.#roots.has(root)) throw new UsageError(`${cid} is a part of a file or folder that "shingle ls --unlisted" shows, and goes with that.`)
    const needed = this.#under([...this.#roots].filter(other => other !== root))
    const parts = [...this.#under([root])]
    const own = parts.filter(block => !needed.has(block))
    return { file: this.#describe(root), own, shared: parts.length - own.length }
  }

  #under (roots: string[]): Set<string> {
    const found = new Set(roots)
    for (const block of found) for (const link of this.#shapes.get(block)?.links ?? []) if (this.#shapes.has(link)) found.add(link)
    return found
  }

  #describe (root: string): UnlistedFile {
    const { size = 0, links, isFolder = false } = this.#shapes.get(root) ?? {}
    const raw = rawCid(root)
    return { cid: (links === undefined ? raw : CID.createV1(dagPb.code, raw.multihash)).toString(), size, isFolder }
  }
}

/** Reads each block once, and remembers its shape. It fails if a block is out of reach, as that may link to others. */
export async function surveyUnlisted (
  store: HostedBlockstore, records: FileRecords, isUnlisted: (block: string) => Promise<boolean>, watching: { signal: AbortSignal, onProgress(blocks: number): void }
): Promise<UnlistedBlocks> {
  const { signal, onProgress } = watching
  const shapes = new Map<string, Shape>()
  const read = async (cid: CID, block: string): Promise<Shape> => {
    const bytes = await joined(store.get(cid, { signal })).catch((error: Error) => error.name === 'NotFoundError' ? undefined : Promise.reject(error))
    // A lost block is listed too, so that its claim can be dropped.
    if (bytes === undefined) return { size: 0 }
    const shape = shapeOf(bytes)
    await records.setShape(block, shape)
    return shape
  }
  let seen = 0
  await new Window(READS_AT_ONCE).fedBy(async start => {
    for await (const { cid } of store.getAll({ signal })) {
      const block = keyOf(cid.multihash)
      await start(async () => {
        if (await isUnlisted(block)) shapes.set(block, await records.shape(block) ?? await read(cid, block))
        onProgress(++seen)
      })
    }
  })
  return new UnlistedBlocks(shapes)
}
