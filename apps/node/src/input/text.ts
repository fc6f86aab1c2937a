import { createReadStream } from 'node:fs'
import { open } from 'node:fs/promises'
import { Readable } from 'node:stream'
import { UsageError, reasonOf } from '../errors.ts'

export const MAX_LINE_CHARS = 1 << 20

/** A line, or a part of a long one. */
export interface Piece {
  text: string
  line: number
  endsLine: boolean
}

/** Text with any line endings, as many pieces at a time as have arrived. `cutAt` may cut up a line that has yet to end. */
export async function * readPieces (texts: AsyncIterable<string>, cutAt: (unended: string) => number = () => 0): AsyncGenerator<Piece[]> {
  let rest = ''
  let line = 1
  for await (const text of texts) {
    // A CR at the very end may be half of a CRLF, so it waits for the next chunk.
    const lines = (rest + text).split(/\r*\n|\r(?!\r*$)/)
    rest = lines.pop() ?? ''
    const pieces = lines.map(text => ({ text, line: line++, endsLine: true }))
    const cut = cutAt(rest)
    if (cut > 0) pieces.push({ text: rest.slice(0, cut), line, endsLine: false })
    rest = rest.slice(cut)
    if (pieces.length > 0) yield pieces
    if (rest.length > MAX_LINE_CHARS) throw new UsageError(`Line ${line} is over a million characters long. Is this a text file?`)
  }
  if (rest !== '') yield [{ text: rest.replace(/\r+$/, ''), line, endsLine: true }]
}

/** For the API, which speaks UTF-8. */
export async function * readLines (chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  for await (const pieces of readPieces(Readable.from(chunks, { objectMode: false }).setEncoding('utf8'))) yield pieces.map(({ text }) => text)
}

/** Opens a file that the user named, or standard input for `-`. */
export async function openInput (path: string): Promise<AsyncIterable<Uint8Array>> {
  if (path === '-') return process.stdin
  try {
    const file = await open(path)
    if (!(await file.stat()).isDirectory()) return createReadStream('', { fd: file })
    await file.close()
  } catch (error) {
    throw new UsageError(`Cannot read ${path}: ${reasonOf(error)}.`)
  }
  throw new UsageError(`Cannot read ${path}: it is a folder.`)
}

/** All of a stream, or undefined as soon as it is longer than `maxBytes`. */
export async function readAtMost (chunks: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Buffer | undefined> {
  const parts: Uint8Array[] = []
  let length = 0
  for await (const chunk of chunks) {
    length += chunk.length
    if (length > maxBytes) return undefined
    parts.push(chunk)
  }
  return Buffer.concat(parts)
}

/** Drops what comes along when text is pasted: spaces, and marks of no width. */
export function tidy (text: string): string {
  return text.replace(/\p{Cf}/gu, '').trim()
}
