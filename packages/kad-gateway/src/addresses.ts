import { parseAddresses, withoutPeerId } from '@shingle/dht/hosting'
import { distinctBytes, totalBytes, withinTotal } from '@shingle/overlay'
import type { Multiaddr } from '@multiformats/multiaddr'

/** Each vouched record carries its provider's addresses, so they are kept short. */
const MAX_ADDRESS_BYTES = 1024

/** If there are too many, the short ones stay: those are the plain TCP and QUIC ones. */
export function fewEnough (addresses: Uint8Array[]): Uint8Array[] {
  const distinct = distinctBytes(addresses.filter(({ length }) => length > 0 && length <= MAX_ADDRESS_BYTES))
  return totalBytes(distinct) <= MAX_ADDRESS_BYTES ? distinct : withinTotal(distinct.sort((a, b) => a.length - b.length), MAX_ADDRESS_BYTES)
}

/** Copies, which keep no larger message alive. */
export const asBytes = (addresses: Multiaddr[]): Uint8Array[] => fewEnough(addresses.map(address => Uint8Array.from(withoutPeerId(address).bytes)))

export const wellFormed = (addresses: Uint8Array[]): Uint8Array[] => asBytes(parseAddresses(addresses))
