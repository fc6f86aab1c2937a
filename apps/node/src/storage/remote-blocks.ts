import type { UnixFSComponents } from '@helia/unixfs'
import type { CID } from 'multiformats/cid'
import type { DaemonClient } from '../cli/client.ts'

/** Half of what a daemon admits. A window of small blocks would ask for thousands. */
const READS_AT_ONCE = 64

export async function joined (chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<Buffer<ArrayBuffer>> {
  const all: Uint8Array[] = []
  for await (const chunk of chunks) all.push(chunk)
  return Buffer.concat(all)
}

/** The daemon's block store, over its API. Files are cut up and put together in the command, which can read and write them. */
export function remoteBlocks (client: DaemonClient, onStored: (bytes: number) => void = () => {}): UnixFSComponents['blockstore'] {
  const queues: Array<Promise<unknown>> = []
  let reads = 0
  const read = async (cid: CID): Promise<Uint8Array> => {
    const queue = reads++ % READS_AT_ONCE
    const block = Promise.resolve(queues[queue]).then(async () => joined(client.bytes({ path: `blocks/${cid}` })))
    queues[queue] = block.then(() => {}, () => {})
    return block
  }
  return {
    async put (cid, bytes) {
      const body = bytes instanceof Uint8Array ? bytes : await joined(bytes)
      for await (const event of client.events({ method: 'PUT', path: `blocks/${cid}`, body })) {
        if (event.type === 'done') onStored(body.length)
      }
      return cid
    },
    async * get (cid) {
      yield await read(cid)
    },
    async has (cid) {
      return read(cid).then(() => true, (error: Error) => error.name === 'NotFoundError' ? false : Promise.reject(error))
    }
  }
}
