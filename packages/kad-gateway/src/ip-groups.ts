import { parseAddresses } from '@shingle/dht/hosting'
import { PUBLIC_PROTOCOL } from './config.ts'
import type { Addressed } from './context.ts'

const MAX_IN_GROUP = 3
/** Each of these belongs to one owner, so Go takes the whole /8 for a group. */
const WHOLE_BLOCKS = ['12', '17', '19', '38', '48', '53', '56', '73']

/** Go groups IPv6 addresses by their network's number, which we do not know. */
function groupOf (bytes: Uint8Array): string | undefined {
  const { name, value = '' } = parseAddresses([bytes]).at(0)?.getComponents().at(0) ?? {}
  const [first, second] = value.split('.')
  if (name === 'ip4') return WHOLE_BLOCKS.includes(first) ? first : `${first}.${second}`
  return name === 'ip6' ? name : undefined
}

/** On the public protocol, Go drops every peer of a reply that has an address in a group with three others. So later peers lose such addresses. */
export function diverse (protocol: string, peers: Addressed[]): Addressed[] {
  if (protocol !== PUBLIC_PROTOCOL) return peers
  const counts = new Map<string | undefined, number>()
  return peers.flatMap(peer => {
    const addresses = peer.addresses.filter(address => (counts.get(groupOf(address)) ?? 0) < MAX_IN_GROUP)
    for (const group of new Set(addresses.map(groupOf))) if (group !== undefined) counts.set(group, (counts.get(group) ?? 0) + 1)
    return addresses.length === 0 && peer.addresses.length > 0 ? [] : { ...peer, addresses }
  })
}
