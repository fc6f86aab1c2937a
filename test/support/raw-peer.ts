import { once } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { KeySigner, decodeFrame, encodeFrame, pointOf, resolveConfig } from '@shingle/overlay'
import { newQuery, signBatch } from '@shingle/overlay/internals'
import * as lp from 'it-length-prefixed'
import { createLibp2p } from 'libp2p'
import { libp2pOptions } from './nodes.ts'

export const PROTOCOL = '/shingle/1.0.0'

export const frameOf = (fields = {}) => ({ request: 0, reply: 0, size: 0, density: 0, layout: 0, needed: false, bulk: false, body: undefined, ...fields })

/** What it takes to sign records as a new peer. */
export async function newAuthor (): Promise<any> {
  return { signer: new KeySigner(await generateKeyPair('Ed25519')), clock: Date, config: resolveConfig() }
}

/** One valid provider record from each of `count` peers, none of which has to run. */
export async function signedProviders (cid, count: number): Promise<any[]> {
  const key = cid.multihash.bytes
  return await Promise.all(Array.from({ length: count }, async () => ({ ...(await signBatch(await newAuthor(), [key], Date.now(), false)).shared, key })))
}

/** One stream, on which a test writes the frames itself. */
export class Line {
  readonly stream
  /** Resolves when the other end has closed or reset the stream. */
  readonly ended: Promise<unknown>
  readonly #waiting = new Map<number, PromiseWithResolvers<any>>()
  #requests = 0

  constructor (stream) {
    this.stream = stream
    this.ended = Promise.race([once(stream, 'close'), this.#read().catch(() => {})])
    this.ended.then(() => this.#waiting.forEach(({ reject }) => reject(new Error('The stream ended'))))
  }

  send (frame: Uint8Array) {
    return this.stream.send(lp.encode.single(frame, { maxDataLength: Infinity }))
  }

  ask (body, extraBytes = new Uint8Array()): Promise<any> {
    const request = ++this.#requests
    this.#waiting.set(request, Promise.withResolvers())
    this.send(Buffer.concat([encodeFrame(frameOf({ request, needed: true, body })), extraBytes]))
    return this.#waiting.get(request)!.promise
  }

  /** Hands records of one key to its cover. */
  write (records): Promise<any> {
    const write = { records, authors: [], handOver: false }
    return this.ask({ query: newQuery('write' as any, pointOf(records[0].key), { write, poll: 'all' as any, nonce: crypto.getRandomValues(new Uint8Array(16)) }) })
  }

  async #read () {
    for await (const bytes of lp.decode(this.stream)) {
      const { reply, body = {} } = decodeFrame(bytes)
      if (body.working === true) continue
      this.#waiting.get(reply)?.resolve(body)
      this.#waiting.delete(reply)
    }
  }
}

/** A libp2p node with no Shingle in it. */
export class RawPeer {
  readonly node

  constructor (node) {
    this.node = node
  }

  static async start (): Promise<RawPeer> {
    return new RawPeer(await createLibp2p({ ...libp2pOptions(), services: {} }))
  }

  async open (other): Promise<Line> {
    return new Line(await this.node.dialProtocol(other.getMultiaddrs(), PROTOCOL))
  }

  /** Opens a stream and greets as a client. */
  async greet (other, options = {}): Promise<Line> {
    const line = await this.open(other)
    await line.ask({ hello: { index: 0, addresses: [], settings: resolveConfig(options).settings, introduction: false, contacts: [], clock: Date.now() } })
    return line
  }

  async stop () {
    await this.node.stop()
  }
}
