import { messageOf } from '@shingle/overlay'
import { CID } from 'multiformats/cid'
import { isKey, keyOf } from '../coding/key.ts'
import { InvalidBlockError } from '../errors.ts'
import { Refused } from '../wire/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { isInline, isLeaf, linksIn } from './links.ts'
import type { Reader } from '../client/reader.ts'

const READS_AT_ONCE = 16

/** Whether an error says that a block is not stored, or is lost. Any other leaves that open. */
export const isAbsence = (error: unknown): boolean => (error as Error).name === 'NotFoundError'

/** Undefined if the block is not stored, or is lost. It fails if that cannot be told. */
export async function readIfStored (reader: Reader, key: string, signal?: AbortSignal): Promise<Uint8Array | undefined> {
  return await reader.get(key, signal).catch(error => isAbsence(error) ? undefined : Promise.reject(error))
}

export interface Dag {
  /** The blocks that were reached, whether or not they are stored. */
  keys: Set<string>
  /** Why some of them gave no links. With any of these, there may be more blocks. */
  failures: Error[]
}

/** Follows the links from a root. It reads only the blocks that can have any. */
export async function walk (root: string, reader: Reader, signal?: AbortSignal, onReach?: (key: string, cid: CID) => void): Promise<Dag> {
  const dag: Dag = { keys: new Set(), failures: [] }
  // One block may be a leaf under one CID, and have links under another.
  const opened = new Set<string>()
  let level: CID[] = []
  const reach = (cid: CID): void => {
    const key = keyOf(cid.multihash)
    if (!isInline(cid) && !isKey(key)) throw new InvalidBlockError(`The multihash of ${cid} is too long`)
    if (!isInline(cid)) dag.keys.add(key)
    onReach?.(key, cid)
    if (isLeaf(cid) || opened.has(`${cid.code} ${key}`)) return
    opened.add(`${cid.code} ${key}`)
    level.push(cid)
  }
  const open = async (cid: CID): Promise<void> => {
    try {
      linksIn(cid, isInline(cid) ? cid.multihash.digest : await reader.get(keyOf(cid.multihash), signal)).forEach(reach)
    } catch (error) {
      if (!(error instanceof Refused || error instanceof InvalidBlockError || isAbsence(error))) throw error
      dag.failures.push(error as Error)
    }
  }
  try {
    reach(CID.parse(root))
  } catch (error) {
    dag.failures.push(new InvalidBlockError(`The root is not a CID that can be stored: ${messageOf(error)}`))
  }
  while (level.length > 0) {
    const cids = level
    level = []
    await inParallel(cids, READS_AT_ONCE, open)
  }
  return dag
}
