// Between the router's types and the text of requests and answers.
import { isUtf8 } from 'node:buffer'
import type { PeerId, PeerInfo } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import type { Liveness, Vouched } from '@shingle/dht'
import type { FoundPeer, Value } from '../api-types.ts'
import { UsageError, quote } from '../errors.ts'
import { parsePeerId } from '../input/peer-id.ts'
import type { ShingleNode } from '../node.ts'
import type { RequestContext } from './context.ts'

export function toPeerId (text: string): PeerId {
  const id = parsePeerId(text)
  try {
    return peerIdFromString(id)
  } catch {
    throw new UsageError(`${quote(text)} is not a peer id: it holds no valid public key.`)
  }
}

/** Leaves the socket open when reading stops early, so that the answer can still say why. */
export const bodyOf = (c: RequestContext): AsyncIterable<Uint8Array> => c.env.incoming.iterator({ destroyOnReturn: false })

export function nameOf (c: RequestContext): string {
  const name = c.req.query('name')
  if (name === undefined || name === '') throw new UsageError('The name is empty. Give one, such as "release".')
  return name
}

/** Addresses come without the peer's own id at their end, however they were announced. */
export function toFoundPeer ({ id, multiaddrs, vouchedBy, alive }: PeerInfo & Vouched & Liveness): FoundPeer {
  const suffix = `/p2p/${id}`
  const addresses = multiaddrs.map(String).map(address => address.endsWith(suffix) ? address.slice(0, -suffix.length) : address)
  return { id: id.toString(), addresses: [...new Set(addresses)], vouchedBy: vouchedBy?.toString(), alive }
}

export function toValue (bytes: Uint8Array): Value {
  const buffer = Buffer.from(bytes)
  return { value: isUtf8(buffer) ? buffer.toString() : null, base64: buffer.toString('base64') }
}

/** Where a peer can be dialled. A connection that it made comes from another port, so of that only the host is true. */
export async function addressOf (node: ShingleNode, id: string): Promise<string | undefined> {
  const peer = peerIdFromString(id)
  const connections = node.getConnections(peer)
  const seen = (connections.find(({ direction }) => direction === 'outbound') ?? connections.at(0))
  // The peer store may not have met the peer yet, or may have forgotten it.
  const stored = await node.peerStore.get(peer).catch(() => undefined)
  const known = (peer.equals(node.peerId) ? node.getMultiaddrs() : stored?.addresses.map(({ multiaddr }) => multiaddr) ?? []).map(String)
  const host = seen?.remoteAddr.toString().split('/', 3).join('/')
  const address = seen?.direction === 'outbound' || seen?.direct === false ? seen.remoteAddr.toString() : known.find(each => each.startsWith(`${host}/`)) ?? known.at(0) ?? host
  return address?.replace(`/p2p/${id}`, '')
}
