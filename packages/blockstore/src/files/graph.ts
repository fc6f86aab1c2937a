// Blocks that no file on the list explains are known by their hashes alone. What they are is found by reading them, and seeing which no other links to.
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { keyOf, multihashOf, rawCid } from '../coding/key.ts'
import { inParallel } from '../util/concurrency.ts'
import { readIfStored } from './dag.ts'
import { isLeaf } from './links.ts'
import type { Watching } from './keeper.ts'
import type { Reader } from '../client/reader.ts'

const READS_AT_ONCE = 8

export interface UnlistedFile {
  cid: string
  /** Of the content. For a folder, of its blocks. */
  size: number
  isFolder: boolean
}

interface Shape {
  size: number
  /** If it is a node of UnixFS. */
  links?: CID[]
  isFolder?: boolean
}

export function shapeOf (block: Uint8Array): Shape {
  try {
    const { Data, Links } = dagPb.decode(block)
    if (Data === undefined) return { size: block.length }
    const unixfs = UnixFS.unmarshal(Data)
    const size = unixfs.isDirectory() ? Links.reduce((sum, { Tsize = 0 }) => sum + Tsize, 0) : Number(unixfs.fileSize())
    return { size, isFolder: unixfs.isDirectory(), links: Links.map(({ Hash }) => Hash) }
  } catch {
    return { size: block.length }
  }
}

export class Graph {
  /** Blocks that are lost, and so may have links that nobody knows. */
  readonly lost = new Set<string>()
  private readonly shapes = new Map<string, Omit<Shape, 'links'> & { links?: string[] }>()
  /** Each block that another links to, and whether all do so as to a leaf. */
  private readonly linked = new Map<string, boolean>()

  /** The blocks, with their lengths. */
  constructor (private readonly lengths: Map<string, number>) {}

  /** The smallest first, as those tell which of the large ones are leaves and need not be read. It fails if a block is out of reach. */
  async read (reader: Reader, { signal, onProgress }: Watching<number>): Promise<this> {
    const needsReading = (key: string): boolean => !this.shapes.has(key) && !this.isLeaf(key)
    const keys = [...this.lengths].sort(([, a], [, b]) => a - b).map(([key]) => key)
    while (keys.some(needsReading)) {
      await inParallel(keys, READS_AT_ONCE, async key => {
        if (!needsReading(key)) return
        const block = await readIfStored(reader, key, signal)
        if (block === undefined) this.lost.add(key)
        const shape = block === undefined ? { size: 0 } : shapeOf(block)
        for (const link of shape.links ?? []) this.linked.set(keyOf(link.multihash), isLeaf(link) && this.linked.get(keyOf(link.multihash)) !== false)
        this.shapes.set(key, { ...shape, links: shape.links?.map(link => keyOf(link.multihash)) })
        onProgress?.(this.shapes.size)
      })
    }
    return this
  }

  /** Whether it is known to have no links, by how others link to it. */
  isLeaf (key: string): boolean {
    return this.linked.get(key) === true
  }

  roots (): string[] {
    return [...this.lengths.keys()].filter(key => !this.linked.has(key))
  }

  /** These blocks and all that they lead to, as far as the graph has them. */
  under (keys: string[]): Set<string> {
    const found = new Set(keys)
    for (const key of found) for (const link of this.shapes.get(key)?.links ?? []) if (this.lengths.has(link)) found.add(link)
    return found
  }

  /** Whether a block of the graph links to this one. */
  leadsTo (key: string): boolean {
    return this.linked.has(key)
  }

  describe (root: string): UnlistedFile {
    const { size = 0, links, isFolder = false } = this.shapes.get(root) ?? {}
    return { cid: (links === undefined ? rawCid(root) : CID.createV1(dagPb.code, multihashOf(root))).toString(), size, isFolder }
  }
}
