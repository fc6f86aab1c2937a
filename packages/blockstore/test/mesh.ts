import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { shingleBlockstore } from '../src/index.ts'

export const MiB = 2 ** 20

export const cidOf = async bytes => CID.createV1(0x55, await sha256.digest(bytes))

/** Nodes on loopback that all dial each other, so they need no router. */
export class Mesh {
  nodes = []

  async add (init = {}, options = {}) {
    const node = await createLibp2p({
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionManager: { inboundConnectionThreshold: 1000 },
      services: { identify: identify(), blocks: shingleBlockstore({ allow: () => true, ...init }) },
      ...options
    })
    const others = this.nodes.filter(other => other.status === 'started')
    this.nodes.push(node)
    for (const other of others) await node.dial(other.getMultiaddrs())
    return node
  }

  async stop () {
    await Promise.all(this.nodes.splice(0).map(async node => await node.stop()))
  }
}
