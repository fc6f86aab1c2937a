import parallel from 'it-parallel'
import { code as RAW } from 'multiformats/codecs/raw'
import type { Blocks } from './remote-blocks.ts'
import type { Target } from './target.ts'
import { find, open, troubleIn } from './unixfs.ts'
import type { Item, Link } from './unixfs.ts'

const OPENED_AT_ONCE = 16

export interface FolderEntry {
  name: string
  cid: string
  /** `unreadable` if its first block is missing. */
  type: Item['type'] | 'unreadable'
  size: number
}

/** A raw block is a file whose link has its size. Anything else must be read to be known. */
async function describe (blocks: Blocks, { name, cid, totalBytes }: Link): Promise<FolderEntry> {
  const unreadable = (error: unknown): Pick<FolderEntry, 'type' | 'size'> => {
    if (troubleIn(error) === undefined) throw error
    return { type: 'unreadable', size: totalBytes }
  }
  const { type, size } = cid.code === RAW ? { type: 'file' as const, size: totalBytes } : await open(blocks, cid).catch(unreadable)
  return { name, cid: cid.toString(), type, size }
}

/** What a folder holds, or a file itself. */
export async function * entriesOf (blocks: Blocks, target: Target): AsyncGenerator<FolderEntry> {
  const item = await find(blocks, target)
  if (item.type !== 'folder') return yield { name: target.names.at(-1) ?? '', cid: item.cid.toString(), type: item.type, size: item.size }
  yield * parallel((async function * () {
    for await (const link of item.links()) yield async () => await describe(blocks, link)
  })(), { concurrency: OPENED_AT_ONCE, ordered: true })
}
