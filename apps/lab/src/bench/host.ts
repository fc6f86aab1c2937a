import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { fromText, sha256 } from '@shingle/overlay'
import { createLibp2p } from 'libp2p'
import type { Libp2p, PrivateKey, ServiceMap } from '@libp2p/interface'
import type { TCPOptions } from '@libp2p/tcp'
import type { Libp2pOptions } from 'libp2p'

const IDLE_SOCKET_MS = 3_600_000

/** Undoes the settings that quieten idle connections. */
export const DEFAULT_UPKEEP: Libp2pOptions = { transports: [tcp()], streamMuxers: [yamux()], connectionMonitor: {} }

export const keyOf = (name: string): Promise<PrivateKey> => generateKeyPairFromSeed('Ed25519', sha256(fromText(name)))

/** A libp2p node with the settings that every benchmark shares, whichever router it runs. */
export async function createHost<Services extends ServiceMap> (name: string, options: Libp2pOptions<Services> = {}, localAddress?: string): Promise<Libp2p<Services>> {
  const dialOpts = { localAddress } as TCPOptions['dialOpts']
  return await createLibp2p<Services>({
    privateKey: await keyOf(name),
    transports: [tcp({ dialOpts, inboundSocketInactivityTimeout: IDLE_SOCKET_MS, outboundSocketInactivityTimeout: IDLE_SOCKET_MS })],
    connectionEncrypters: [noise()],
    // In one process, pings on thousands of connections would outweigh the work that is measured.
    streamMuxers: [yamux({ enableKeepAlive: false })],
    connectionMonitor: { enabled: false },
    // libp2p limits connections by host, and here there is only one.
    connectionManager: { inboundConnectionThreshold: 10_000, maxIncomingPendingConnections: 1000 },
    ...options
  })
}
