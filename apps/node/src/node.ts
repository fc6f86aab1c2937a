import type { Libp2p } from '@libp2p/interface'
import type { ShingleBlockstore } from '@shingle/blockstore'
import type { ShingleDHT } from '@shingle/dht'
import type { KadGateway } from '@shingle/kad-gateway'

export type ShingleNode = Libp2p<{ dht: ShingleDHT, blocks?: ShingleBlockstore, kad?: KadGateway }>

export const DEFAULT_PROTOCOL = '/shingle/1.0.0'

/** A name that starts with a slash is the protocol itself, as an application gives it to `shingleDHT()`. */
export function protocolOf (network: string | undefined): string {
  if (network === undefined) return DEFAULT_PROTOCOL
  return network.startsWith('/') ? network : `/shingle/${network}/1.0.0`
}
