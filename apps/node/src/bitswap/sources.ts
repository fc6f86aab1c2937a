import { multiaddr } from '@multiformats/multiaddr'
import { errorFrom, reasonOf, whyNoDial } from '../errors.ts'
import { BITSWAP } from './exchange.ts'
import type { BitswapClient } from './client.ts'
import type { ShingleNode } from '../node.ts'
import type { PeerId } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

const DIAL_MS = 10_000
const LOOKUP_MS = 20_000
const MAX_PROVIDERS = 8

/** The peers that one DAG is fetched from. Whoever had the last block is asked first for the next. */
export class Sources {
  #proven: PeerId[] = []
  readonly #silent = new Set<string>()
  /** What went wrong with the origins. */
  readonly #troubles = new Set<string>()
  readonly #node: ShingleNode
  readonly #client: BitswapClient
  readonly #root: CID
  readonly #origins: string[]

  constructor (node: ShingleNode, client: BitswapClient, root: CID, origins: string[]) {
    this.#node = node
    this.#client = client
    this.#root = root
    this.#origins = origins
  }

  async fetch (cid: CID): Promise<Uint8Array> {
    const asked = new Set([this.#node.peerId.toString()])
    for await (const peer of this.#candidates(cid)) {
      const id = peer.toString()
      if (asked.has(id) || this.#silent.has(id)) continue
      asked.add(id)
      const block = await this.#client.ask(peer, cid).catch(() => { this.#silent.add(id) })
      if (block === undefined) continue
      this.#proven = [peer, ...this.#proven.filter(other => !other.equals(peer))]
      return block
    }
    throw errorFrom({ name: 'NotFoundError', message: [`No peer that could be reached has the block ${cid}.`, ...this.#troubles].join(' ') })
  }

  /** The likeliest first, and each only once it is connected. */
  async * #candidates (cid: CID): AsyncGenerator<PeerId> {
    const node = this.#node
    yield * this.#proven
    for (const origin of this.#origins) {
      const connection = await node.dial(multiaddr(origin), { signal: AbortSignal.timeout(DIAL_MS) })
        .catch((error: unknown) => { this.#troubles.add(`${origin} cannot be dialled: ${whyNoDial(error)}.`) })
      if (connection !== undefined) yield connection.remotePeer
    }
    // Many nodes announce only their roots.
    for (const key of cid.equals(this.#root) ? [cid] : [this.#root, cid]) yield * this.#providersOf(key)
    for (const peer of node.getPeers()) {
      if ((await node.peerStore.get(peer).catch(() => undefined))?.protocols.includes(BITSWAP) === true) yield peer
    }
  }

  async * #providersOf (cid: CID): AsyncGenerator<PeerId> {
    const node = this.#node
    let count = 0
    try {
      for await (const { id, multiaddrs } of node.services.dht.findProviders(cid, { signal: AbortSignal.timeout(LOOKUP_MS) })) {
        const addresses = multiaddrs.map(address => address.encapsulate(`/p2p/${id}`))
        if (await node.dial(addresses.length > 0 ? addresses : id, { signal: AbortSignal.timeout(DIAL_MS) }).then(() => true, () => false)) yield id
        if (++count === MAX_PROVIDERS) return
      }
    } catch (error) {
      this.#troubles.add(`The search for providers failed: ${reasonOf(error)}.`)
    }
  }
}
