// A relay says that it answers STUN by listing a protocol id that names the UDP port. No stream is ever opened with it.
import type { Multiaddr } from '@multiformats/multiaddr'

export const stunProtocol = (port: number): string => `/shingle/stun/${port}`

/** The STUN server of a peer that we have reached at this address, if it has one. */
export function stunUrlOf (protocols: string[], address: Multiaddr): string | undefined {
  const port = protocols.map(protocol => /^\/shingle\/stun\/(\d{1,5})$/.exec(protocol)?.[1]).find(port => port !== undefined)
  const [{ name, value }] = address.getComponents()
  if (port === undefined || !/^(ip|dns)[46]?$/.test(name)) return undefined
  return `stun:${name === 'ip6' ? `[${value}]` : value}:${port}`
}
