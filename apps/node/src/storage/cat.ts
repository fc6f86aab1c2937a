import { createWriteStream } from 'node:fs'
import { rename, rm, stat } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { unixfs } from '@helia/unixfs'
import type { CID } from 'multiformats/cid'
import type { DaemonClient } from '../cli/client.ts'
import { drained } from '../cli/output.ts'
import type { Progress } from '../cli/progress.ts'
import { UsageError, codeOf, errorFrom, quote, reasonOf } from '../errors.ts'
import { parseCid, tryCid } from '../input/cid.ts'
import { tidy } from '../input/text.ts'
import { remoteBlocks } from './remote-blocks.ts'
import { progressText } from './transfer-text.ts'

/** Helia reads ahead without limit, so a file is asked for a window at a time. */
const WINDOW_BYTES = 32 * 2 ** 20
const BLOCKS_AT_ONCE = 8
const NAMES_SHOWN = 5

export interface Target {
  cid: CID
  /** Of a file in a folder. */
  path?: string
}

/** A CID in any form, which a path may follow. */
export function parseTarget (input: string): Target {
  const parts = tidy(input).split('/')
  const at = parts.findIndex(part => tryCid(part) !== undefined)
  return at < 0 ? { cid: parseCid(input) } : { cid: parseCid(parts[at]), path: parts.slice(at + 1).filter(part => part !== '').join('/') || undefined }
}

async function * contentOf (client: DaemonClient, { cid: root, path }: Target, progress: Progress): AsyncGenerator<Uint8Array> {
  const files = unixfs({ blockstore: remoteBlocks(client) })
  const { cid, type, size } = await files.stat(root, { path }).catch((error: Error) => {
    if (error.name === 'NotFoundError' && error.message.startsWith('The block is lost')) {
      throw errorFrom({ name: 'NotFoundError', message: `${root} cannot be read. ${error.message}. "shingle repair" lists all such blocks.` })
    }
    if (error.name === 'NotFoundError' || error.name === 'DoesNotExistError') {
      const isMissingBlock = error.message.includes('store')
      throw errorFrom({ name: 'NotFoundError', message: isMissingBlock ? `${root} is not in the block store.` : `${root} has no file ${quote(path ?? '')}.` })
    }
    throw error
  })
  if (type === 'directory') {
    const names: string[] = []
    for await (const { name } of files.ls(cid)) if (names.push(name) > NAMES_SHOWN) break
    const listed = names.length === 0 ? 'It is empty.' : `It has ${names.slice(0, NAMES_SHOWN).map(quote).join(', ')}${names.length > NAMES_SHOWN ? ' and more' : ''}.`
    throw new UsageError(`That is a folder. Name a file in it, as CID/NAME. ${listed}`)
  }

  const total = Number(size)
  const startedAt = performance.now()
  let done = 0
  for (let offset = 0; offset < total; offset += WINDOW_BYTES) {
    const window = { offset, length: Math.min(WINDOW_BYTES, total - offset), blockReadConcurrency: BLOCKS_AT_ONCE }
    for await (const chunk of files.cat(cid, window)) {
      yield chunk
      progress.update(progressText('Reading', done += chunk.length, total, startedAt))
    }
  }
}

export async function catToStdout (client: DaemonClient, target: Target, progress: Progress): Promise<void> {
  for await (const chunk of contentOf(client, target, progress)) {
    // The two would overwrite each other.
    if (process.stdout.isTTY) progress.stop()
    process.stdout.write(chunk)
    await drained()
  }
}

/** The file appears only when it is whole, so a failure leaves what was there. Returns its size. */
export async function catToFile (client: DaemonClient, target: Target, output: string, progress: Progress): Promise<number> {
  const existing = await stat(output).catch(() => undefined)
  if (existing?.isDirectory() === true) throw new UsageError(`Cannot write ${output}: it is a folder.`)
  // A device or a pipe is written to, not replaced.
  const partial = existing === undefined || existing.isFile() ? `${output}.${process.pid}.partial` : output
  const file = createWriteStream(partial)
  try {
    await pipeline(contentOf(client, target, progress), file)
    if (partial !== output) await rename(partial, output)
    return file.bytesWritten
  } catch (error) {
    if (partial !== output) await rm(partial, { force: true }).catch(() => {})
    throw (error as { syscall?: string }).syscall !== undefined && codeOf(error) !== undefined ? new Error(`Cannot write ${output}: ${reasonOf(error)}.`) : error
  }
}
