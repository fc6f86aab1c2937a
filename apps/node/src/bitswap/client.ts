import { CID } from 'multiformats/cid'
import { sha256, sha512 } from 'multiformats/hashes/sha2'
import { decode, encodingLength } from 'uint8-varint'
import type { Exchange } from './exchange.ts'
import type { BitswapMessage, Payload, Want } from './messages.ts'
import type { PeerId } from '@libp2p/interface'

/** A peer is given up once it has answered nothing at all for this long. */
const SILENCE_MS = 30_000
const HASHERS = [sha256, sha512]

/** What is going on with one peer. */
interface Talk {
  /** By multihash. */
  asked: Map<string, PromiseWithResolvers<Uint8Array | undefined>>
  unsent: Map<string, Want>
  silence: NodeJS.Timeout
}

const keyOf = ({ bytes }: { bytes: Uint8Array }): string => Buffer.from(bytes).toString('base64')

/** A block comes with no name, so whatever this gives is the true one. */
async function keyOfBlock ({ prefix, data }: Payload): Promise<string | undefined> {
  const fields: number[] = []
  for (let at = 0; fields.length < 4; at += encodingLength(fields[fields.length - 1])) fields.push(decode(prefix, at))
  const [, , code, length] = fields
  const multihash = await HASHERS.find(hasher => hasher.code === code)?.digest(data, { truncate: length })
  return multihash && keyOf(multihash)
}

/** Asks one peer at a time for a block, so that none is sent twice. */
export class BitswapClient {
  readonly #talks = new Map<string, Talk>()
  readonly #exchange: Exchange

  constructor (exchange: Exchange) {
    this.#exchange = exchange
    exchange.listen(async (peer, message) => await this.#hear(peer, message))
  }

  /** Undefined if the peer lacks the block. It fails if the peer does not answer. */
  async ask (peer: PeerId, cid: CID): Promise<Uint8Array | undefined> {
    await this.#exchange.open()
    const talk = this.#talks.get(peer.toString()) ?? this.#begin(peer)
    const key = keyOf(cid.multihash)
    const answer = talk.asked.get(key) ?? Promise.withResolvers()
    if (!talk.asked.has(key)) this.#tell(peer, talk, cid, false)
    talk.asked.set(key, answer)
    // Helia answers a second want only if the first was cancelled.
    const block = await answer.promise
    this.#tell(peer, talk, cid, true)
    return block
  }

  #begin (peer: PeerId): Talk {
    const silence = setTimeout(() => this.#end(peer, talk, new Error('it does not answer')), SILENCE_MS).unref()
    const talk: Talk = { asked: new Map(), unsent: new Map(), silence }
    this.#talks.set(peer.toString(), talk)
    return talk
  }

  #end (peer: PeerId, talk: Talk, error?: unknown): void {
    clearTimeout(talk.silence)
    if (this.#talks.get(peer.toString()) === talk) this.#talks.delete(peer.toString())
    for (const { reject } of talk.asked.values()) reject(error)
  }

  /** All that is told in one turn of the event loop goes in one message. */
  #tell (peer: PeerId, talk: Talk, cid: CID, cancel: boolean): void {
    const { unsent } = talk
    const isFirst = unsent.size === 0
    unsent.set(`${cancel} ${cid}`, { cid: cid.bytes, priority: 1, cancel, presenceOnly: false, sendDontHave: true })
    if (!isFirst) return
    setImmediate(() => {
      this.#exchange.send(peer, { wantList: { entries: [...unsent.values()], full: false } }).catch(error => this.#end(peer, talk, error))
      unsent.clear()
    })
  }

  async #hear (peer: PeerId, { blocks, presences }: BitswapMessage): Promise<void> {
    const talk = this.#talks.get(peer.toString())
    if (talk === undefined) return
    const settle = (key: string = '', block?: Uint8Array): void => {
      talk.asked.get(key)?.resolve(block)
      if (!talk.asked.delete(key)) return
      if (talk.asked.size === 0) this.#end(peer, talk)
      else talk.silence.refresh()
    }
    for (const block of blocks) settle(await keyOfBlock(block), block.data)
    for (const { cid, lacks } of presences) if (lacks) settle(keyOf(CID.decode(cid).multihash))
  }
}
