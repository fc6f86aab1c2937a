import { createWriteStream } from 'node:fs'
import { realpath, stat } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { drained } from '../cli/output.ts'
import { shellWord } from '../format.ts'
import type { Progress } from '../cli/progress.ts'
import { UsageError, quote } from '../errors.ts'
import type { Blocks } from './remote-blocks.ts'
import { pathOf } from './target.ts'
import type { Target } from './target.ts'
import { Transfer } from './transfer.ts'
import { find, whyNoFile } from './unixfs.ts'
import { unwritable, writeWhole } from './whole-file.ts'

const NAMES_SHOWN = 5

export async function contentOf (blocks: Blocks, target: Target, progress: Progress): Promise<AsyncIterable<Uint8Array>> {
  const item = await find(blocks, target)
  if (item.type === 'file') return new Transfer('Reading', item.size, progress).counted(item.content())
  if (item.type !== 'folder') throw new UsageError(`Cannot read ${pathOf(target)}: ${whyNoFile(item)}.`)
  const names: string[] = []
  for await (const { name } of item.links()) if (names.push(name) > NAMES_SHOWN) break
  const listed = names.length === 0 ? 'It is empty.' : `It has ${names.slice(0, NAMES_SHOWN).map(quote).join(', ')}${names.length > NAMES_SHOWN ? ' and more' : ''}.`
  throw new UsageError(`That is a folder. ${listed} Name a file in it as CID/NAME, list it with "shingle ls", or restore it with: shingle get ${shellWord(pathOf(target))}`)
}

export async function toStdout (content: AsyncIterable<Uint8Array>, progress: Progress): Promise<void> {
  for await (const chunk of content) {
    // The two would overwrite each other.
    if (process.stdout.isTTY) progress.stop()
    process.stdout.write(chunk)
    await drained()
  }
}

/** Like a shell's `>`, it follows a link, keeps a file's mode, and writes to a device or a pipe. Returns the size. */
export async function toFile (content: AsyncIterable<Uint8Array>, output: string): Promise<number> {
  const existing = await stat(output).catch(() => undefined)
  if (existing?.isDirectory() === true) throw new UsageError(`Cannot write ${output}: it is a folder.`)
  if (existing === undefined || existing.isFile()) return await writeWhole(existing === undefined ? output : await realpath(output), content, true)
  const device = createWriteStream(output)
  await pipeline(content, device).catch(unwritable(output))
  return device.bytesWritten
}
