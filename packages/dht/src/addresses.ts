import { isPrivateIp } from '@libp2p/utils'
import { CODE_IP4, CODE_IP6, CODE_P2P, CODE_P2P_CIRCUIT, multiaddr } from '@multiformats/multiaddr'
import type { Multiaddr } from '@multiformats/multiaddr'

const HOST_NAMES = ['dns', 'dns4', 'dns6']
/** Whatever can tell a transport where to go. WebSockets dial the name in `sni`, not the address before it. */
const DESTINATIONS = [...HOST_NAMES, 'dnsaddr', 'ip4', 'ip6', 'sni', 'unix', 'p2p-circuit']

/** Skips what is not an address, and what uses a protocol that we do not know. */
export function parseAddresses (addresses: readonly Uint8Array[]): Multiaddr[] {
  return addresses.flatMap(bytes => {
    try {
      const address = multiaddr(bytes)
      return address.toString().length > 1 ? [address] : []
    } catch {
      return []
    }
  })
}

export function withoutPeerId (address: Multiaddr): Multiaddr {
  const components = address.getComponents()
  return components.at(-1)?.code === CODE_P2P ? multiaddr(components.slice(0, -1)) : address
}

export function withPeerId (address: Multiaddr, id: string): Multiaddr {
  return withoutPeerId(address).encapsulate(`/p2p/${id}`)
}

export function isRelayed (address: Multiaddr): boolean {
  return address.getComponents().some(({ code }) => code === CODE_P2P_CIRCUIT)
}

/** The address of the relay that it goes through. */
export function relayOf (address: Multiaddr): Multiaddr | undefined {
  const components = address.getComponents()
  const at = components.findIndex(({ code }) => code === CODE_P2P_CIRCUIT)
  return at <= 0 ? undefined : multiaddr(components.slice(0, at))
}

/** Whether a connection to it would stay on a relay. WebRTC uses one only to meet. */
export function endsAtRelay (address: Multiaddr): boolean {
  return withoutPeerId(address).getComponents().at(-1)?.code === CODE_P2P_CIRCUIT
}

/** A socket that takes both families shows an IPv4 caller as ::ffff:a.b.c.d. */
function unmapped (address: Multiaddr): Multiaddr {
  const [first, ...rest] = address.getComponents()
  const host = address.bytes.subarray(1, 17)
  const isMapped = first.name === 'ip6' && host.subarray(0, 12).every((byte, i) => byte === (i < 10 ? 0 : 0xff))
  return isMapped ? multiaddr([{ code: CODE_IP4, name: 'ip4', value: host.subarray(12).join('.') }, ...rest]) : address
}

export function ipOf (address: Multiaddr): string | undefined {
  const [{ name, value }] = address.getComponents()
  return name === 'ip4' || name === 'ip6' ? value : undefined
}

export function isLoopback (ip: string | undefined): boolean {
  return ip === '::1' || ip?.startsWith('127.') === true
}

export const isPublic = (ip: string): boolean => isPrivateIp(ip) === false

export const isIp6 = (ip: string): boolean => ip.includes(':')

/** The IP address at the far end of a direct connection, or the one that a peer sees at ours. */
export function seenIpOf (observed: Multiaddr): string | undefined {
  return isRelayed(observed) ? undefined : ipOf(unmapped(observed))
}

/** The same port and transport on another host. */
export function atIp (address: Multiaddr, ip: string): Multiaddr {
  const host = isIp6(ip) ? { code: CODE_IP6, name: 'ip6' } : { code: CODE_IP4, name: 'ip4' }
  return multiaddr([{ ...host, value: ip }, ...address.getComponents().slice(1)])
}

/** Where a peer would be if its ports were open on the host that it called from, as they are behind one-to-one NAT. */
export function portsOnHost (listening: Multiaddr[], observed: Multiaddr): Multiaddr[] {
  const ip = seenIpOf(observed)
  if (ip === undefined) return []
  const ofFamily = listening.filter(address => address.getComponents()[0].name === (isIp6(ip) ? 'ip6' : 'ip4'))
  return onSameHost(ofFamily.map(address => atIp(address, ip)), observed)
}

/** The announced addresses that lie on the host that a peer called from, so that it cannot aim our dials at others. */
export function onSameHost (announced: Multiaddr[], observed: Multiaddr): Multiaddr[] {
  if (isRelayed(observed)) return []
  const caller = unmapped(observed)
  const [host] = caller.getComponents()
  const ip = ipOf(caller)
  return announced.flatMap(address => {
    const [first, ...rest] = address.getComponents()
    if (rest.some(({ name }) => DESTINATIONS.includes(name))) return []
    if (ip === undefined) return first.name === host.name && first.value === host.value ? [address] : []
    // A name could resolve to anywhere, so its port is tried on the caller's own address.
    if (HOST_NAMES.includes(first.name)) return [atIp(address, ip)]
    return ipOf(address) === ip || (isLoopback(ip) && isLoopback(ipOf(address))) ? [address] : []
  })
}

/** The /24 or /48 of a public address. */
export function subnetOf (observed: Multiaddr): string | undefined {
  const address = unmapped(observed)
  const ip = ipOf(address)
  if (ip === undefined || isRelayed(address) || !isPublic(ip)) return undefined
  // Byte 0 is the protocol's code.
  return address.bytes.subarray(0, isIp6(ip) ? 7 : 4).join('.')
}
