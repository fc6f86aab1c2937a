import { createReadStream } from 'node:fs'
import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { unixfs } from '@helia/unixfs'
import type { AddOptions } from '@helia/unixfs'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced } from 'ipfs-unixfs-importer/layout'
import type { CID } from 'multiformats/cid'
import type { StorageStatus } from '../api-types.ts'
import type { DaemonClient } from '../cli/client.ts'
import { note } from '../cli/output.ts'
import type { Progress } from '../cli/progress.ts'
import { reasonOf } from '../errors.ts'
import { formatBytes } from '../format.ts'
import { remoteBlocks } from './remote-blocks.ts'
import { progressText } from './transfer-text.ts'

const READ_BYTES = 2 ** 20
/** Each file in progress holds ten blocks in memory. */
const FILES_AT_ONCE = 4

const HELIA = { chunkBytes: 2 ** 20, links: 1024, folderBytes: 2 ** 18, fanoutBits: 8 }
/** The most that a link takes, and that its name adds. */
const LINK_BYTES = 64
const NAME_BYTES = 768

interface Item {
  /** Within the folder that is added. */
  path: string
  /** Undefined for a folder. */
  file?: { source: string, size: number }
}

function unreadable (path: string): (error: unknown) => never {
  return error => { throw new Error(`Cannot read ${path}: ${reasonOf(error)}.`) }
}

async function * contentOf (path: string): AsyncGenerator<Uint8Array> {
  try {
    yield * path === '-' ? process.stdin : createReadStream(path, { highWaterMark: READ_BYTES })
  } catch (error) {
    unreadable(path === '-' ? 'standard input' : path)(error)
  }
}

/** Links are left out: they may loop, or lead to files that were not meant to be shared. */
async function * walk (folder: string, within: string): AsyncGenerator<Item> {
  yield { path: within }
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(unreadable(folder))) {
    const [source, path] = [join(folder, entry.name), `${within}/${entry.name}`]
    if (entry.isDirectory()) yield * walk(source, path)
    else if (entry.isFile()) yield { path, file: { source, size: (await stat(source).catch(unreadable(source))).size } }
    else note(`Left out ${source}, which is not a file or a folder.`)
  }
}

/** Helia's own sizes, and so its CIDs, wherever the store takes blocks that large. */
async function layoutFor (client: DaemonClient): Promise<AddOptions> {
  // A daemon of the first release does not say.
  const { maxBlockSize: most } = await client.json<StorageStatus>({ path: 'store' })
    .catch((error: Error) => error.name === 'UnknownRouteError' ? { maxBlockSize: Infinity } : Promise.reject(error))
  return {
    chunker: fixedSize({ chunkSize: Math.min(HELIA.chunkBytes, most) }),
    layout: balanced({ maxChildrenPerNode: Math.min(HELIA.links, Math.floor(most / LINK_BYTES)) }),
    shardFanoutBits: Math.min(HELIA.fanoutBits, Math.floor(Math.log2(most / (LINK_BYTES + NAME_BYTES)))),
    // Helia's way of sizing a folder counts only names and CIDs.
    ...most < 2 * HELIA.folderBytes && { shardSplitStrategy: 'block-bytes', shardSplitThresholdBytes: Math.min(HELIA.folderBytes, most) }
  }
}

/** Stores a file, a folder with all that is in it, or with `-` standard input. */
export async function addPath (client: DaemonClient, path: string, progress: Progress): Promise<{ cid: CID, bytes: number }> {
  const found = path === '-' ? undefined : await stat(path).catch(unreadable(path))
  const items: Item[] = []
  if (found?.isDirectory() === true) for await (const item of walk(path, 'root')) items.push(item)
  const total = found?.isFile() === true ? found.size : items.reduce((sum, item) => sum + (item.file?.size ?? 0), 0)

  const startedAt = performance.now()
  let stored = 0
  let bytes = 0
  const files = unixfs({
    blockstore: remoteBlocks(client, length => {
      stored += length
      progress.update(total > 0 ? progressText('Adding', Math.min(stored, total), total, startedAt) : `Adding: ${formatBytes(stored)}`)
    })
  })
  const counted = async function * (source: string): AsyncGenerator<Uint8Array> {
    for await (const chunk of contentOf(source)) {
      bytes += chunk.length
      yield chunk
    }
  }

  const candidates = items.length === 0 ? [{ content: counted(path) }] : items.map(({ path, file }) => file === undefined ? { path } : { path, content: counted(file.source) })
  let cid: CID | undefined
  // The root comes last.
  for await (const entry of files.addAll(candidates, { ...await layoutFor(client), fileImportConcurrency: FILES_AT_ONCE })) cid = entry.cid
  if (cid === undefined) throw new Error(`Nothing could be read from ${path}.`)
  return { cid, bytes }
}
