import type { UnixFSComponents } from '@helia/unixfs'
import type { DaemonClient } from '../cli/client.ts'

export async function joined (chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<Buffer<ArrayBuffer>> {
  const all: Uint8Array[] = []
  for await (const chunk of chunks) all.push(chunk)
  return Buffer.concat(all)
}

/** The daemon's block store, over its API. Files are cut up and put together in the command, which can read and write them. */
export function remoteBlocks (client: DaemonClient, onStored: (bytes: number) => void = () => {}): UnixFSComponents['blockstore'] {
  return {
    async put (cid, bytes) {
      const body = bytes instanceof Uint8Array ? bytes : await joined(bytes)
      for await (const event of client.events({ method: 'PUT', path: `blocks/${cid}`, body })) {
        if (event.type === 'done') onStored(body.length)
      }
      return cid
    },
    async * get (cid) {
      yield await joined(client.bytes({ path: `blocks/${cid}` }))
    },
    async has (cid) {
      return joined(client.bytes({ path: `blocks/${cid}` })).then(() => true, (error: Error) => error.name === 'NotFoundError' ? false : Promise.reject(error))
    }
  }
}
