import { readFileSync } from 'node:fs'
import { messageOf } from '@shingle/overlay'
import { parseLatency } from '@shingle/sim'
import { callersPath } from './flags.ts'
import type { Latency } from '@shingle/sim'

/** Reads `--rtt FILE`, in UTF-8 or UTF-16. */
export function readLatency (path: string): Latency {
  try {
    const bytes = readFileSync(callersPath(path))
    const encoding = bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : bytes[0] === 0xfe || bytes[0] === 0 ? 'utf-16be' : 'utf-8'
    return parseLatency(new TextDecoder(encoding).decode(bytes))
  } catch (error) {
    throw new Error(`cannot read round trips from ${path}: ${messageOf(error)}`, { cause: error })
  }
}
