import { hosting } from '@shingle/blockstore/hosting'
import { Exchange } from '../bitswap/exchange.ts'
import { BitswapServer } from '../bitswap/server.ts'
import { listen } from '../http/server.ts'
import { Pinner } from '../pins/pinner.ts'
import { announceFiles } from '../serve/announcer.ts'
import { createFileServer } from '../serve/http.ts'
import { DEFAULT_SERVE } from '../settings/table.ts'
import { orFreePort } from './ports.ts'
import type { Log } from './log.ts'
import type { ServedBlocks } from '../bitswap/server.ts'
import type { Listening } from '../http/server.ts'
import type { ShingleNode } from '../node.ts'
import type { Settings } from '../settings/table.ts'
import type { Files, HostedBlockstore } from '@shingle/blockstore/hosting'

/** A node that only pins still says "don't have", or others would wait for it. */
const NOTHING: ServedBlocks = { has: async () => false, read: async () => undefined }

export interface Ipfs {
  pinner: Pinner
  /** Set where the node serves the store's files. */
  http?: Listening
}

/** What a node with a block store does with other IPFS nodes: it pins, and if asked it serves. `contacted` is its first chance to reach the hosts. */
export async function startIpfs (node: ShingleNode, settings: Settings, contacted: Promise<void>, log: Log, signal: AbortSignal): Promise<Ipfs> {
  const files = async (): Promise<Files> => await contacted.then(async () => await (node.services.blocks as HostedBlockstore)[hosting].files())
  const exchange = new Exchange(node)
  const pinner = new Pinner(node, files, exchange, signal)
  const served: ServedBlocks = { has: async cid => await (await files()).hasBlock(cid), read: async cid => await (await files()).readBlock(cid) }
  new BitswapServer(exchange, settings.serve === true ? served : NOTHING).start()
  void pinner.resume()
  if (settings.serve !== true) return { pinner }

  await exchange.open()
  void announceFiles(files, node.services.dht, log.warn, signal)
  const address = settings.serveHttp ?? await orFreePort(DEFAULT_SERVE, '--serve-http', log)
  return { pinner, http: await listen(address, '--serve-http', () => createFileServer(served)) }
}
