import { InvalidParametersError } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { BoundedMap } from '@shingle/overlay'
import type { ShingleBlockstoreInit } from '../interface.ts'
import type { PeerId } from '@libp2p/interface'

const MAX_PARSED = 4096

function parse (text: string): PeerId | undefined {
  try {
    return peerIdFromString(text)
  } catch {
    return undefined
  }
}

export function allowList (allow: ShingleBlockstoreInit['allow'] | undefined): (peer: string) => boolean {
  if (Array.isArray(allow)) {
    const listed = new Set(allow.map(entry => {
      const peer = parse(String(entry).trim())
      if (peer === undefined) throw new InvalidParametersError(`allow has ${JSON.stringify(String(entry))}, which is not a peer id`)
      return peer.toString()
    }))
    return peer => listed.has(peer)
  }
  if (typeof allow !== 'function') throw new InvalidParametersError('The block store needs an allow option: a list of peer ids, or a function')
  // The function is asked every time, so that its answer may change while the node runs.
  const parsed = new BoundedMap<string, PeerId>(MAX_PARSED)
  return text => {
    const peer = parsed.get(text) ?? parse(text)
    if (peer === undefined) return false
    parsed.set(text, peer)
    return allow(peer)
  }
}
