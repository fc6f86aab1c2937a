import pLimit from 'p-limit'
import type { CID } from 'multiformats/cid'
import type { DaemonClient } from '../cli/client.ts'
import { collectBuffersLazily } from '../heap.ts'

/** Half of what a daemon admits. A window of small blocks would ask for thousands. */
const READS_AT_ONCE = 64
const IDENTITY_HASH = 0

export interface Blocks {
  get(cid: CID): AsyncGenerator<Uint8Array>
}

export class MissingBlockError extends Error {
  override name = 'NotFoundError'

  constructor (cid: CID, { message }: Error) {
    super(`${cid} cannot be read. ${message}.`)
  }
}

export async function joined (chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<Uint8Array<ArrayBuffer>> {
  const all: Uint8Array[] = []
  for await (const chunk of chunks) all.push(chunk)
  return all.length === 1 ? all[0] as Uint8Array<ArrayBuffer> : Buffer.concat(all)
}

/** The daemon's blocks, over its API. Files are put together in the command, which can write them. */
export function remoteBlocks (client: DaemonClient): Blocks {
  collectBuffersLazily()
  const limit = pLimit(READS_AT_ONCE)
  return {
    async * get (cid) {
      if (cid.multihash.code === IDENTITY_HASH) return yield cid.multihash.digest
      const block = limit(async () => await joined(client.bytes({ path: `blocks/${cid}` })))
      yield await block.catch((error: Error) => { throw error.name === 'NotFoundError' ? new MissingBlockError(cid, error) : error })
    }
  }
}
