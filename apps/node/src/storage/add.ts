import { basename, resolve } from 'node:path'
import type { Root } from '@shingle/blockstore/hosting'
import { CarWriter } from '@ipld/car/writer'
import { importDirectory, importer } from 'ipfs-unixfs-importer'
import type { ImportCandidate, ImportResult, ImporterOptions, WritableStorage } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced } from 'ipfs-unixfs-importer/layout'
import type { CID } from 'multiformats/cid'
import type { StorageStatus } from '../api-types.ts'
import type { Call, DaemonClient } from '../cli/client.ts'
import type { Progress } from '../cli/progress.ts'
import { collectBuffersLazily } from '../heap.ts'
import { joined } from './remote-blocks.ts'
import { Skips } from './skips.ts'
import { contentOf, sourceAt } from './sources.ts'
import type { Preserving, SourceFile } from './sources.ts'
import { Transfer } from './transfer.ts'
import type { Block } from './upload.ts'

/** Each file in progress holds ten blocks in memory. */
const FILES_AT_ONCE = 4

const HELIA = { chunkBytes: 2 ** 20, links: 1024, folderBytes: 2 ** 18, fanoutBits: 8 }
/** The most that a link takes, and that its name adds. */
const LINK_BYTES = 64
const NAME_BYTES = 768

export interface AddFlags extends Preserving {
  name?: string
}

/** For the stand-in that the importer makes of a folder before it has its children. */
const NOWHERE: WritableStorage = { put: cid => cid }

type Send = (block: Block) => Promise<unknown>

/** Helia's own sizes, and so its CIDs, wherever the store takes blocks that large. */
function layoutFor (most: number): ImporterOptions {
  return {
    cidVersion: 1,
    rawLeaves: true,
    chunker: fixedSize({ chunkSize: Math.min(HELIA.chunkBytes, most) }),
    layout: balanced({ maxChildrenPerNode: Math.min(HELIA.links, Math.floor(most / LINK_BYTES)) }),
    shardFanoutBits: Math.min(HELIA.fanoutBits, Math.floor(Math.log2(most / (LINK_BYTES + NAME_BYTES)))),
    // Helia's way of sizing a folder counts only names and CIDs.
    ...most < 2 * HELIA.folderBytes && { shardSplitStrategy: 'block-bytes', shardSplitThresholdBytes: Math.min(HELIA.folderBytes, most) },
    fileImportConcurrency: FILES_AT_ONCE
  }
}

/** Cuts a source into blocks, and sends its root last. Files are cut up in the command, which can read them. */
async function cutUp (top: SourceFile, layout: ImporterOptions, send: Send): Promise<Required<Root>> {
  const blockstore: WritableStorage = {
    async put (cid, bytes) {
      await send({ cid, bytes: bytes instanceof Uint8Array ? bytes : await joined(bytes) })
      return cid
    }
  }
  let size = 0
  async function * counted (file: SourceFile): AsyncGenerator<Uint8Array> {
    for await (const chunk of contentOf(file)) {
      size += chunk.length
      yield chunk
    }
  }

  async function build (source: SourceFile): Promise<ImportResult> {
    // The importer takes a backslash at the end of a name for an escape, so such a folder is built apart.
    const isApart = (folder: SourceFile, path: string): boolean => folder !== source && path.endsWith('\\')
    const folders = new Map<string, SourceFile>()
    function * candidates (item: SourceFile, path: string): Generator<ImportCandidate> {
      if (item.link !== undefined) return yield { path, link: item.link }
      if (item.children === undefined) return yield { path, content: counted(item), ...item.details }
      folders.set(path, item)
      yield { path }
      if (!isApart(item, path)) for (const [name, child] of item.children) yield * candidates(child, `${path}/${name}`)
    }
    const dirBuilder: ImporterOptions['dirBuilder'] = async ({ path = '' }) => {
      const folder = folders.get(path) ?? source
      const home = folder.children?.size === 0 ? blockstore : NOWHERE
      const built = isApart(folder, path) ? build(folder) : importDirectory({ path: 'root', ...folder.details }, home, layout)
      return { ...await built, path, originalPath: path }
    }
    const all = source.children === undefined ? [{ content: counted(source), ...source.details }] : candidates(source, 'root')
    const entries = importer(all, blockstore, { ...layout, dirBuilder })
    // The root comes last.
    let root: ImportResult | undefined
    for await (const entry of entries) root = entry
    if (root === undefined) throw new Error(`Nothing could be read from ${source.path}.`)
    return root
  }

  const { cid } = await build(top)
  return { cid, size }
}

/** Sends all the blocks in one request, which ends when the daemon has stored and listed them. */
async function upload (client: DaemonClient, query: Call['query'], transfer: Transfer, make: (send: Send) => Promise<Required<Root>>): Promise<Required<Root>> {
  const { writer, out } = CarWriter.create()
  const failed = new AbortController()
  const making = make(async block => await writer.put(block))
  making.then(async () => await writer.close(), (error: unknown) => failed.abort(error))
  for await (const event of client.events({ method: 'POST', path: 'files', query, body: out, signal: failed.signal })) {
    if (event.type === 'storing') transfer.reach(event.bytes)
  }
  return await making
}

/** Stores a file, a folder with all that is in it, or with `-` standard input. */
export async function addPath (client: DaemonClient, path: string, flags: AddFlags, progress: Progress): Promise<{ cid: CID, bytes: number, skips: Skips }> {
  collectBuffersLazily()
  const skips = new Skips(progress)
  const source = await sourceAt(path, flags, skips)
  const { maxBlockSize } = await client.json<StorageStatus>({ path: 'store' })
  const name = flags.name ?? (path === '-' ? '' : basename(resolve(path)))
  const query = { name, size: source.children === undefined ? undefined : source.size }
  const { cid, size } = await upload(client, query, new Transfer('Adding', source.size, progress), async send => await cutUp(source, layoutFor(maxBlockSize), send))
  return { cid, bytes: size, skips }
}
