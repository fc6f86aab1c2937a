import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { messageOf } from '@shingle/overlay'
import { parseLatency } from '@shingle/sim'
import type { Latency } from '@shingle/sim'

/** Reads `--rtt FILE`, in UTF-8 or UTF-16. */
export function readLatency (path: string): Latency {
  try {
    // npm runs scripts in the project's root, and the path is from where the user was.
    const bytes = readFileSync(resolve(process.env.INIT_CWD ?? '.', path))
    const encoding = bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : bytes[0] === 0xfe || bytes[0] === 0 ? 'utf-16be' : 'utf-8'
    return parseLatency(new TextDecoder(encoding).decode(bytes))
  } catch (error) {
    throw new Error(`cannot read round trips from ${path}: ${messageOf(error)}`, { cause: error })
  }
}
