// A user's program. CI compiles and runs it against the installed package.
import { NoPeersError, shingleDHT } from 'shingle'
import { shingleBlockstore } from 'shingle/blockstore'
import { kadGateway } from 'shingle/kad-gateway'
import { createTestnet } from 'shingle/testnet'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import type { Status } from 'shingle'

function check (what: string, holds: boolean): void {
  if (!holds) throw new Error(`Failed: ${what}`)
  console.log(`ok: ${what}`)
}

// These fail to compile if the types have decayed to `any`.
// @ts-expect-error
export const wrongOption = () => shingleDHT({ verify: 'sometimes' })
// @ts-expect-error
export const wrongField = (status: Status): string => status.networkSize

const cid = CID.parse('bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e')
const network = await createTestnet({ nodes: 3 })
const [provider, contact] = network.nodes
const { failed } = await provider.services.dht.provideMany([cid])
check('a CID of our own multiformats is provided', !failed.some(failure => cid.equals(failure.cid)))

const node = await createLibp2p({
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { identify: identify(), dht: shingleDHT(), blocks: shingleBlockstore({ allow: [] }), kad: kadGateway() }
})
check('a lone node cannot publish', await node.services.dht.publish('name', Uint8Array.of(1)).catch(error => error) instanceof NoPeersError)

await node.dial(contact.getMultiaddrs())
const found: string[] = []
for await (const { id } of node.services.dht.findProviders(cid)) found.push(id.toString())
check('the provider is found', found.join() === provider.peerId.toString())
check('the block store runs', !(await node.services.blocks.status()).founded)
check('the kad gateway runs', node.services.kad.status().protocols.every(protocol => node.getProtocols().includes(protocol)))
check('the testnet is made of our own libp2p', contact.constructor === node.constructor)

await node.stop()
await network.stop()
