import { buffer } from 'node:stream/consumers'
import type { UnixFSComponents } from '@helia/unixfs'
import type { DaemonClient } from '../cli/client.ts'

/** The daemon's block store, over its API. Files are cut up and put together in the command, which can read and write them. */
export function remoteBlocks (client: DaemonClient, onStored: (bytes: number) => void = () => {}): UnixFSComponents['blockstore'] {
  return {
    async put (cid, bytes) {
      const body = bytes instanceof Uint8Array ? bytes : await buffer(bytes as AsyncIterable<Uint8Array>)
      for await (const event of client.events({ method: 'PUT', path: `blocks/${cid}`, body })) {
        if (event.type === 'done') onStored(body.length)
      }
      return cid
    },
    async * get (cid) {
      yield await buffer(client.bytes({ path: `blocks/${cid}` }))
    },
    // Only `stat` asks, and then reads the block anyway.
    has: () => true
  }
}
