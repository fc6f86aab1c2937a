// Reads files and folders from blocks.
import { Node } from 'ipfs-unixfs'
import type { UnixFS } from 'ipfs-unixfs'
import { exporter, walkPath } from 'ipfs-unixfs-exporter'
import { CID } from 'multiformats/cid'
import { errorFrom, messageOf, quote } from '../errors.ts'
import { MissingBlockError, joined } from './remote-blocks.ts'
import type { Blocks } from './remote-blocks.ts'
import type { Target } from './target.ts'

/** The exporter reads ahead without limit, so a file is asked for a window at a time. */
const WINDOW_BYTES = 32 * 2 ** 20
const BLOCKS_AT_ONCE = 8
/** A sharded folder's hash has 64 bits. */
const MAX_SHARD_DEPTH = 64

export interface Link {
  name: string
  /** False if the name's bytes are not UTF-8, so that `name` only resembles it. */
  isExact: boolean
  cid: CID
  /** Of all its blocks. For a raw block, that is the file's size. */
  totalBytes: number
}

/** What was recorded of a file or a folder besides its content. */
export interface Details {
  /** Without the setuid, setgid and sticky bits. */
  mode?: number
  /** In seconds since 1970. */
  mtime?: number
}

export interface File extends Details {
  type: 'file'
  cid: CID
  size: number
  /** `end` is the first byte not to read. */
  content(range?: { start: number, end: number, windowBytes: number }): AsyncGenerator<Uint8Array>
}

export interface Folder extends Details {
  type: 'folder'
  cid: CID
  /** Of all the blocks below it. */
  size: number
  links(): AsyncGenerator<Link>
}

/** Other programs can store data that is no file at all. */
export type Item = File | Folder | { type: 'link', cid: CID, size: number, target: Uint8Array } | { type: 'other', cid: CID, size: number }

/** UnixFS gives a usual mode to what has none recorded, and records none that is usual. */
function detailsOf (unixfs: UnixFS): Details {
  const { mode, mtime } = unixfs
  const isUsual = mode === undefined || mode === (unixfs.isDirectory() ? 0o755 : 0o644)
  return { mode: isUsual ? undefined : mode & 0o777, mtime: mtime && Number(mtime.secs) + (mtime.nsecs ?? 0) / 1e9 }
}

/** The exporter's own listing drops a byte-order mark from the start of a name. */
async function * linksOf (blocks: Blocks, cid: CID, depth: number = 0): AsyncGenerator<Link> {
  const block = Buffer.from(await joined(blocks.get(cid)))
  const { data, links } = Node.decode(block)
  const prefixChars = data?.fanOut === undefined ? 0 : (data.fanOut - 1n).toString(16).length
  let readTo = 0
  for (const { name = '', hash, tSize } of links) {
    const child = CID.decode(hash ?? new Uint8Array())
    const at = block.indexOf(name, readTo)
    if (at >= 0) readTo = at
    if (prefixChars > 0 && name.length === prefixChars && depth < MAX_SHARD_DEPTH) yield * linksOf(blocks, child, depth + 1)
    else yield { name: name.slice(prefixChars), isExact: at >= 0, cid: child, totalBytes: Number(tSize ?? 0) }
  }
}

export async function open (blocks: Blocks, cid: CID): Promise<Item> {
  const entry = await exporter(cid, blocks).catch((error: unknown) => {
    if (['NotUnixFSError', 'NoResolverError'].includes((error as Error).name)) return undefined
    throw error
  })
  if (entry === undefined || entry.type === 'object') return { type: 'other', cid, size: 0 }
  if (entry.type === 'directory') {
    return { type: 'folder', cid, size: entry.node.Links.reduce((sum, { Tsize = 0 }) => sum + Tsize, 0), links: () => linksOf(blocks, cid), ...detailsOf(entry.unixfs) }
  }
  const unixfs = entry.type === 'file' ? entry.unixfs : undefined
  if (unixfs?.type === 'symlink') return { type: 'link', cid, size: 0, target: unixfs.data ?? new Uint8Array(0) }
  if (unixfs !== undefined && !['file', 'raw'].includes(unixfs.type)) return { type: 'other', cid, size: 0 }
  const size = Number(entry.size)
  const content = async function * ({ start, end, windowBytes } = { start: 0, end: size, windowBytes: WINDOW_BYTES }): AsyncGenerator<Uint8Array> {
    for (let offset = start; offset < end; offset += windowBytes) {
      yield * entry.content({ offset, length: Math.min(windowBytes, end - offset), blockReadConcurrency: BLOCKS_AT_ONCE })
    }
  }
  return { type: 'file', cid, size, content, ...unixfs && detailsOf(unixfs) }
}

/** One name at a time, as the exporter takes a backslash at the end of a name for an escape. */
async function childOf (blocks: Blocks, folder: CID, name: string): Promise<CID | undefined> {
  let child: CID | undefined
  try {
    for await (const step of walkPath(`${folder}/${name}`, blocks)) child = step.cid
    return child
  } catch (error) {
    if (error instanceof MissingBlockError || (error as Error).name !== 'NotFoundError') throw error
    return undefined
  }
}

export async function find (blocks: Blocks, { cid, names }: Target): Promise<Item> {
  let item = await open(blocks, cid)
  for (const name of names) {
    const child = item.type === 'folder' ? await childOf(blocks, item.cid, name) : undefined
    if (child === undefined) throw errorFrom({ name: 'NotFoundError', message: `${cid} has no file ${quote(names.join('/'))}.` })
    item = await open(blocks, child)
  }
  return item
}

export const whyNoFile = ({ type }: Item): string => type === 'link' ? 'it is a symbolic link' : 'it is neither a file nor a folder'

/** Whether an error is of one item alone, so that the others are still worth reading. */
export function troubleIn (error: unknown): string | undefined {
  const isOwn = error instanceof MissingBlockError || /^(NotUnixFS|(Over|Under)Read)Error$/.test((error as Error).name)
  return isOwn ? messageOf(error) : undefined
}
