import { Semaphore } from '@shingle/overlay'
import parallel from 'it-parallel'
import { keyOf, rawCid } from '../coding/key.ts'
import { BlockTooLargeError } from '../errors.ts'
import { MAX_BLOCK_BYTES } from '../settings.ts'
import type { StoreNode } from '../store-node.ts'
import type { AbortOptions } from '@libp2p/interface'
import type { Blockstore, InputPair, Pair } from 'interface-blockstore'
import type { CID } from 'multiformats/cid'

type AnyIterable<T> = Iterable<T> | AsyncIterable<T>

/** Each call in progress holds a block and its fragments in memory. */
const CALLS_AT_ONCE = 16
/** Those that move next to nothing spend their time waiting, and share requests if there are many. */
const SMALL_CALLS_AT_ONCE = 512
const SMALL_BYTES = 32 * 1024
const MAX_WAITING_CALLS = 65_536
const MANY_AT_ONCE = 8

/** Rejects as soon as the signal aborts. The work itself ends at its next step. */
export async function unlessAborted<T> (signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  if (signal === undefined) return await work()
  signal.throwIfAborted()
  return await new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    signal.addEventListener('abort', abort, { once: true })
    work().finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject)
  })
}

async function collect (bytes: InputPair['bytes']): Promise<Uint8Array> {
  const chunks: Uint8Array[] = []
  let length = 0
  for await (const chunk of bytes instanceof Uint8Array ? [bytes] : bytes) {
    length += chunk.length
    if (length > MAX_BLOCK_BYTES) throw new BlockTooLargeError(`The block is larger than ${MAX_BLOCK_BYTES} bytes, which is the most that a store takes`)
    chunks.push(chunk)
  }
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
}

function inOrder<In, Out> (source: AnyIterable<In>, call: (item: In) => Promise<Out>): AsyncGenerator<Out> {
  return parallel((async function * () {
    for await (const item of source) yield async () => await call(item)
  })(), { concurrency: MANY_AT_ONCE, ordered: true })
}

/** `interface-blockstore`, in terms of a store node. */
export abstract class BlockCalls implements Blockstore {
  private readonly gate = new Semaphore(CALLS_AT_ONCE)
  private readonly smallGate = new Semaphore(SMALL_CALLS_AT_ONCE)

  protected abstract get node (): StoreNode

  async put (cid: CID, bytes: InputPair['bytes'], options?: AbortOptions): Promise<CID> {
    // Outside the gate: the bytes may come from a `get` that needs to pass it.
    const block = await unlessAborted(options?.signal, async () => await collect(bytes))
    const gate = block.length <= SMALL_BYTES ? this.smallGate : this.gate
    await this.call(options, async signal => await this.node.put(keyOf(cid.multihash), block, signal), gate)
    return cid
  }

  async * get (cid: CID, options?: AbortOptions): AsyncGenerator<Uint8Array> {
    yield await this.call(options, async signal => await this.node.get(keyOf(cid.multihash), signal))
  }

  async has (cid: CID, options?: AbortOptions): Promise<boolean> {
    return await this.call(options, async signal => await this.node.has(keyOf(cid.multihash), signal))
  }

  async delete (cid: CID, options?: AbortOptions): Promise<void> {
    await this.call(options, async signal => await this.node.delete(keyOf(cid.multihash), signal), this.smallGate)
  }

  putMany (source: AnyIterable<InputPair>, options?: AbortOptions): AsyncGenerator<CID> {
    return inOrder(source, async ({ cid, bytes }) => await this.put(cid, bytes, options))
  }

  async * getMany (source: AnyIterable<CID>, options?: AbortOptions): AsyncGenerator<Pair> {
    for await (const cid of source) {
      options?.signal?.throwIfAborted()
      yield { cid, bytes: this.get(cid, options) }
    }
  }

  deleteMany (source: AnyIterable<CID>, options?: AbortOptions): AsyncGenerator<CID> {
    return inOrder(source, async cid => {
      await this.delete(cid, options)
      return cid
    })
  }

  /** Only this node's own blocks, which is what keeps `gc()` away from those of others. */
  async * getAll (options?: AbortOptions): AsyncGenerator<Pair> {
    for await (const key of this.node.keys(options?.signal)) {
      options?.signal?.throwIfAborted()
      const cid = rawCid(key)
      yield { cid, bytes: this.get(cid, options) }
    }
  }

  private async call<T> ({ signal }: AbortOptions = {}, work: (signal?: AbortSignal) => Promise<T>, gate: Semaphore = this.gate): Promise<T> {
    if (gate.waiting >= MAX_WAITING_CALLS) throw new RangeError(`${MAX_WAITING_CALLS} calls to the block store are waiting. Await some, or use putMany`)
    return await unlessAborted(signal, async () => await gate.run(async () => {
      signal?.throwIfAborted()
      return await work(signal)
    }))
  }
}
