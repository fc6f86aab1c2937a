import type { TimedCall } from '../statistics.ts'
import type { AbortOptions } from '@libp2p/interface'
import type { ShingleDHT } from '@shingle/dht'
import type { CID } from 'multiformats/cid'

export const NAMESPACE = 'bench'
export const VALUE_BYTES = 256

/** One node of the benchmark, whichever router it runs. It is given only others of its own kind. */
export interface Participant {
  readonly name: string
  readonly id: string
  /** For the rows that only Shingle has. */
  readonly shingle?: ShingleDHT
  /** Enough keys for some seconds of work, for each of the plan's samples. */
  readonly bulkKeysPerSample: number
  /** Makes the first contact, and leaves the rest to the router. With none, it founds the network. */
  join(contact: this | undefined): Promise<void>
  /** To its peers, it has lost power. */
  silence(): void
  provide(cid: CID): TimedCall
  provideAll(cids: IterableIterator<CID>, signal: AbortSignal): Promise<void>
  /** Succeeds if the first provider is the right one, and comes with an address. */
  firstProvider(cid: CID, provider: this): TimedCall
  noProvider(cid: CID): TimedCall
  findPeer?(peer: this): TimedCall
  put(key: Uint8Array, value: Uint8Array, options: AbortOptions): Promise<void>
  get(key: Uint8Array, options: AbortOptions): Promise<Uint8Array | undefined>
}

/** As many as kad-dht's own reprovider runs at once. */
const PROVIDES_AT_ONCE = 10

/** For a router with no call for bulk. */
export async function provideEach (node: Participant, cids: IterableIterator<CID>, signal: AbortSignal): Promise<void> {
  await Promise.all(Array.from({ length: PROVIDES_AT_ONCE }, async () => {
    for (const cid of cids) await node.provide(cid)({ signal }, () => {})
  }))
}
