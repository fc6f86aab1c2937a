import { basename, resolve } from 'node:path'
import { PassThrough } from 'node:stream'
import { importDirectory, importer } from 'ipfs-unixfs-importer'
import type { ImportCandidate, ImportResult, ImporterOptions, WritableStorage } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced } from 'ipfs-unixfs-importer/layout'
import type { CID } from 'multiformats/cid'
import type { StorageStatus } from '../api-types.ts'
import type { DaemonClient } from '../cli/client.ts'
import type { Progress } from '../cli/progress.ts'
import { blockPart, lastParts } from '../files/upload.ts'
import type { Block, Root } from '../files/upload.ts'
import { collectBuffersLazily } from '../heap.ts'
import { joined } from './remote-blocks.ts'
import { contentOf, sourceAt } from './sources.ts'
import type { Source } from './sources.ts'
import { Transfer } from './transfer.ts'

/** Each file in progress holds ten blocks in memory. */
const FILES_AT_ONCE = 4

const HELIA = { chunkBytes: 2 ** 20, links: 1024, folderBytes: 2 ** 18, fanoutBits: 8 }
/** The most that a link takes, and that its name adds. */
const LINK_BYTES = 64
const NAME_BYTES = 768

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

/** Cuts a source into blocks. Files are cut up in the command, which can read them. */
async function cutUp (top: Source, layout: ImporterOptions, send: Send): Promise<Root> {
  const blockstore: WritableStorage = {
    async put (cid, bytes) {
      await send({ cid, bytes: bytes instanceof Uint8Array ? bytes : await joined(bytes) })
      return cid
    }
  }
  let size = 0
  async function * counted (file: Source): AsyncGenerator<Uint8Array> {
    for await (const chunk of contentOf(file)) {
      size += chunk.length
      yield chunk
    }
  }

  let emptyFolder: Promise<ImportResult> | undefined
  async function build (source: Source): Promise<ImportResult> {
    // The importer takes a backslash at the end of a name for an escape, so such a folder is built apart.
    const apart = new Map<string, Source>()
    function * within (folder: Source, folderPath: string): Generator<ImportCandidate> {
      yield { path: folderPath }
      for (const [name, child] of folder.children ?? []) {
        const path = `${folderPath}/${name}`
        const isApart = child.children !== undefined && name.endsWith('\\')
        if (isApart) apart.set(path, child)
        yield * child.children === undefined ? [{ path, content: counted(child) }] : isApart ? [{ path }] : within(child, path)
      }
    }
    const dirBuilder: ImporterOptions['dirBuilder'] = async ({ path = '' }) => {
      const folder = apart.get(path)
      const built = folder === undefined ? emptyFolder ??= importDirectory({ path: 'root' }, blockstore, layout) : build(folder)
      return { ...await built, path, originalPath: path }
    }
    const entries = importer(source.children === undefined ? [{ content: counted(source) }] : within(source, 'root'), blockstore, { ...layout, dirBuilder })
    // The root comes last.
    let root: ImportResult | undefined
    for await (const entry of entries) root = entry
    if (root === undefined) throw new Error(`Nothing could be read from ${source.path}.`)
    return root
  }

  const { cid } = await build(top)
  return { cid, size, isFolder: top.children !== undefined }
}

/** Sends all the blocks in one request, which ends when the daemon has stored and listed them. */
async function upload (client: DaemonClient, name: string, transfer: Transfer, make: (send: Send) => Promise<Root>): Promise<Root> {
  const body = new PassThrough().on('error', () => {})
  const write = async (pieces: Uint8Array[]): Promise<unknown> => await Promise.all(pieces.map(async piece =>
    await new Promise((resolve, reject) => body.write(piece, error => error == null ? resolve(undefined) : reject(error)))))
  const making = make(async block => await write(blockPart(block))).then(async root => {
    await write(lastParts(root))
    body.end()
    return root
  })
  making.catch((error: Error) => body.destroy(error))
  for await (const event of client.events({ method: 'POST', path: 'files', query: { name }, body })) {
    if (event.type === 'storing') transfer.reach(event.bytes)
  }
  return await making
}

/** Stores a file, a folder with all that is in it, or with `-` standard input. */
export async function addPath (client: DaemonClient, path: string, name: string | undefined, progress: Progress): Promise<{ cid: CID, bytes: number }> {
  collectBuffersLazily()
  const source = await sourceAt(path)
  const store = await client.json<StorageStatus>({ path: 'store' }).catch((error: Error) => error.name === 'UnknownRouteError' ? undefined : Promise.reject(error))
  const make = async (send: Send): Promise<Root> => await cutUp(source, layoutFor(store?.maxBlockSize ?? Infinity), send)
  // A daemon of the first release has no list of files, and takes a block at a time.
  const putAlone: Send = async ({ cid, bytes }) => {
    for await (const event of client.events({ method: 'PUT', path: `blocks/${cid}`, body: bytes })) if (event.type === 'done') return
  }
  const listedAs = name ?? (path === '-' ? '' : basename(resolve(path)))
  const { cid, size } = await (store === undefined ? make(putAlone) : upload(client, listedAs, new Transfer('Adding', source.size, progress), make))
  return { cid, bytes: size }
}
