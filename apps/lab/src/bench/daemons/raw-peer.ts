import { multiaddr } from '@multiformats/multiaddr'
import { decodeFrame, encodeFrame, pointOf, resolveConfig } from '@shingle/overlay'
import { Operation, newQuery } from '@shingle/overlay/internals'
import * as lp from 'it-length-prefixed'
import { Uint8ArrayList } from 'uint8arraylist'
import { createHost } from '../host.ts'
import type { Libp2p, Stream } from '@libp2p/interface'
import type { Body, Query } from '@shingle/overlay/internals'
import type { CID } from 'multiformats/cid'

const { protocol, settings } = resolveConfig()

export function lookupOf ({ multihash: { bytes: key } }: CID, fields: Partial<Query> = {}): Body {
  return { query: newQuery(Operation.findProviders, pointOf(key), { key, limit: 20, ...fields }) }
}

/** A client that speaks the wire protocol with no router behind it, so that it can ask faster than a daemon answers. */
export class RawPeer {
  private lastRequest = 0

  private constructor (readonly node: Libp2p, readonly stream: Stream) {}

  static async connect (name: string, address: string): Promise<RawPeer> {
    const node = await createHost(name)
    const peer = new RawPeer(node, await node.dialProtocol(multiaddr(address), protocol))
    peer.send(peer.encode([{ hello: { index: 0, addresses: [], settings, introduction: false, contacts: [], clock: Date.now(), others: [] } }]))
    return peer
  }

  /** Numbers the requests, and frames them for one write. */
  encode (bodies: Body[]): Uint8Array {
    return new Uint8ArrayList(...bodies.map(body => this.frame(body, ++this.lastRequest, 0))).subarray()
  }

  /** False if the stream is full. */
  send (frames: Uint8Array): boolean {
    return this.stream.send(frames)
  }

  /** Hears every final reply until the stream ends, and answers probes. */
  async listen (onReply: (reply: Body) => void): Promise<void> {
    for await (const bytes of lp.decode(this.stream)) {
      const { request, reply, body = {} } = decodeFrame(bytes)
      if (request !== 0) this.stream.send(this.frame({}, 0, request))
      else if (reply !== 0 && body.working !== true && body.hello === undefined) onReply(body)
    }
  }

  private frame (body: Body, request: number, reply: number): Uint8ArrayList {
    return lp.encode.single(encodeFrame({ request, reply, size: 0, density: 0, layout: 0, needed: true, bulk: false, body }))
  }
}
