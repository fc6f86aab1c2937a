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
    super(message.startsWith('The block is lost') ? `${cid} cannot be read. ${message}. "shingle repair" lists all such blocks.` : `${cid} is not in the block store.`)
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
  const queues: Array<Promise<unknown>> = []
  let reads = 0
  return {
    async * get (cid) {
      if (cid.multihash.code === IDENTITY_HASH) return yield cid.multihash.digest
      const queue = reads++ % READS_AT_ONCE
      const block = Promise.resolve(queues[queue]).then(async () => joined(client.bytes({ path: `blocks/${cid}` })))
      queues[queue] = block.then(() => {}, () => {})
      yield await block.catch((error: Error) => { throw error.name === 'NotFoundError' ? new MissingBlockError(cid, error) : error })
    }
  }
}
