import { shingleDHT } from 'shingle'
import { noise } from '@chainsafe/libp2p-noise'
import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { bootstrap } from '@libp2p/bootstrap'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createHeliaLight } from 'helia'

/** Resolves once a daemon relays for the node, so that what it provides carries an address. */
export async function startNode (servers) {
  const helia = withBitswap(withLibp2pLight(createHeliaLight(), {
    addresses: { listen: ['/p2p-circuit'] },
    transports: [webSockets(), circuitRelayTransport()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // In a browser, libp2p by default dials neither loopback nor plain WebSockets.
    connectionGater: { denyDialMultiaddr: () => false },
    peerDiscovery: [bootstrap({ list: servers, timeout: 0 })],
    services: { identify: identify(), dht: shingleDHT({ clientMode: true }) }
  }), { runOnLimitedConnections: true })
  await helia.start()

  const { libp2p } = helia
  while (libp2p.getMultiaddrs().length === 0) {
    await new Promise(resolve => libp2p.addEventListener('self:peer:update', resolve, { once: true }))
  }
  return helia
}
