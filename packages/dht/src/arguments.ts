import { InvalidParametersError, isPeerId } from '@libp2p/interface'
import type { PeerId } from '@libp2p/interface'

/** A CID of any release of multiformats, whose classes do not pass for each other. */
export interface AnyCID {
  readonly multihash: { readonly bytes: Uint8Array }
}

function kindOf (value: unknown): string {
  return value === null || value === undefined ? String(value) : typeof value === 'object' ? 'another kind of object' : `a ${typeof value}`
}

/** The multihash, so that every version and codec of one digest is one key. */
export function keyOf (cid: AnyCID): Uint8Array {
  const bytes: unknown = cid?.multihash?.bytes
  if (!(bytes instanceof Uint8Array)) throw new InvalidParametersError(`Expected a CID, not ${kindOf(cid)}: parse text with CID.parse()`)
  return bytes
}

/** A copy, since the caller may reuse its buffer while we still sign and send it. */
export function bytesOf (name: string, value: Uint8Array): Uint8Array {
  if (!(value instanceof Uint8Array)) throw new InvalidParametersError(`The ${name} must be a Uint8Array, not ${kindOf(value)}`)
  return new Uint8Array(value)
}

export function idOf (peerId: PeerId): string {
  if (!isPeerId(peerId)) throw new InvalidParametersError(`Expected a PeerId, not ${kindOf(peerId)}: parse text with peerIdFromString()`)
  return peerId.toString()
}
