import { topicCid } from '@shingle/dht/topic-name'
import { UsageError } from '../errors.ts'
import { resemblesCid, tryCid, whyNotCid } from '../input/cid.ts'
import { parsePeerId } from '../input/peer-id.ts'
import { tidy } from '../input/text.ts'
import type { Meaning } from '../api-types.ts'

const LIBP2P_KEY = 0x72

/** A CID, a peer id, a peer id and a name, or else a name: of a file, of a topic, or one that `self` has published. */
export function meaningOf (typed: string, self: string): Meaning {
  const text = tidy(typed)
  if (text === '') throw new UsageError('Type a CID, a peer id or a name.')
  const cid = tryCid(text)
  if (cid !== undefined && cid.code !== LIBP2P_KEY) return { cid: cid.toString() }
  const [, peer, name] = /^(?:\/signed\/|\/.*\/p2p\/)?((?:12D3Koo|16Uiu2|k51|bafz)\w{30,})(?:[\s/]+(.*))?$/s.exec(text) ?? []
  if (peer !== undefined) return { peer: parsePeerId(peer), name: name || undefined }
  if (resemblesCid(text)) throw new UsageError(whyNotCid(text))
  return { peer: self, name: text, topicCid: topicCid(text).toString() }
}
