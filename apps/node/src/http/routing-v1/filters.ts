import type { PeerInfo } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface Filters {
  addresses: string[]
  protocols: string[]
}

/** Takes the values of `filter-addrs` and `filter-protocols`, each a list with commas. */
export function parseFilters (addresses: string[] = [], protocols: string[] = []): Filters {
  const names = (lists: string[]): string[] => lists.flatMap(list => list.split(',')).map(name => name.trim().toLowerCase()).filter(name => name !== '')
  return { addresses: names(addresses), protocols: names(protocols) }
}

function passes (address: Multiaddr, filters: string[]): boolean {
  const names = address.getComponents().map(component => component.name)
  const wanted = filters.filter(filter => !filter.startsWith('!'))
  if (names.some(name => filters.includes(`!${name}`))) return false
  return wanted.length === 0 || wanted.some(name => names.includes(name))
}

/** The peer with the addresses that pass, or undefined if it is to be left out (IPIP-484). */
export function applyFilters (peer: PeerInfo, { addresses, protocols }: Filters): PeerInfo | undefined {
  // Like the public DHT's, our records do not say how content is fetched.
  if (protocols.length > 0 && !protocols.includes('unknown')) return undefined
  if (addresses.length === 0) return peer
  if (peer.multiaddrs.length === 0) return addresses.includes('unknown') ? peer : undefined
  const multiaddrs = peer.multiaddrs.filter(address => passes(address, addresses))
  return multiaddrs.length > 0 ? { ...peer, multiaddrs } : undefined
}
