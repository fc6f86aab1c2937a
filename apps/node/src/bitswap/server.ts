import { CID } from 'multiformats/cid'
import pLimit from 'p-limit'
import type { Exchange } from './exchange.ts'
import type { BitswapMessage, Want, WantList } from './messages.ts'
import type { PeerId } from '@libp2p/interface'

/** Go asks again every half minute for what it has not had. */
const MAX_WANTS = 2048
const BLOCKS_FOR_ONE_PEER = 16
const BLOCKS_FOR_ALL = 128

export interface ServedBlocks {
  has(cid: CID): Promise<boolean>
  /** Undefined if it is not served. */
  read(cid: CID): Promise<Uint8Array | undefined>
}

interface Asker {
  /** Those that are not being answered yet, the earliest first. */
  wants: Map<string, Want>
  workers: number
}

/** Answers each want once, and keeps none for later. It reads a block only when the peer has room for it. */
export class BitswapServer {
  readonly #askers = new Map<string, Asker>()
  readonly #inTurn = pLimit(BLOCKS_FOR_ALL)
  readonly #exchange: Exchange
  readonly #blocks: ServedBlocks

  constructor (exchange: Exchange, blocks: ServedBlocks) {
    this.#exchange = exchange
    this.#blocks = blocks
  }

  start (): void {
    this.#exchange.listen((peer, { wantList }) => { if (wantList !== undefined) this.#hear(peer, wantList) })
  }

  #hear (peer: PeerId, { entries, full }: WantList): void {
    const asker = this.#askers.get(peer.toString()) ?? { wants: new Map<string, Want>(), workers: 0 }
    const { wants } = asker
    if (full) wants.clear()
    for (const want of entries) {
      const key = CID.decode(want.cid).toString()
      if (want.cancel) wants.delete(key)
      // A copy, which keeps no larger message alive.
      else if (wants.size < MAX_WANTS) wants.set(key, { ...want, cid: Uint8Array.from(want.cid), presenceOnly: want.presenceOnly && wants.get(key)?.presenceOnly !== false })
    }
    while (wants.size > 0 && asker.workers < BLOCKS_FOR_ONE_PEER) void this.#work(peer, asker)
  }

  async #work (peer: PeerId, asker: Asker): Promise<void> {
    const { wants } = asker
    this.#askers.set(peer.toString(), asker)
    asker.workers++
    for (const [key, want] of wants) {
      wants.delete(key)
      await this.#inTurn(async () => {
        // A read that fails is not "don't have". The peer will ask again.
        const answer = await this.#answer(want).catch(() => undefined)
        if (answer !== undefined) await this.#exchange.send(peer, answer).catch(() => wants.clear())
      })
    }
    if (--asker.workers === 0) this.#askers.delete(peer.toString())
  }

  async #answer ({ cid: bytes, presenceOnly, sendDontHave }: Want): Promise<Partial<BitswapMessage> | undefined> {
    const cid = CID.decode(bytes)
    const data = presenceOnly ? undefined : await this.#blocks.read(cid)
    if (data !== undefined) return { blocks: [{ prefix: prefixOf(cid), data }] }
    const has = presenceOnly && await this.#blocks.has(cid)
    return has || sendDontHave ? { presences: [{ cid: bytes, lacks: !has }] } : undefined
  }
}

/** Version 0 is spelt out here, though its CIDs leave it out. */
function prefixOf (cid: CID): Uint8Array {
  return Uint8Array.of(cid.version, ...cid.toV1().bytes.subarray(1, -cid.multihash.size || undefined))
}
