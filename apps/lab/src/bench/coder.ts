import { randomBytes } from 'node:crypto'
import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import { missingData, parityOf } from '@shingle/blockstore/core'

const CODING = { data: 4, parity: 2 }
const SHARD_BYTES = 2 ** 18
const BLOCK_BYTES = CODING.data * SHARD_BYTES
const WARM_UP_CALLS = 100
const CALLS = 2000

const load = createRequire(import.meta.url)

async function megabytesASecond (code: () => unknown): Promise<number> {
  for (let i = 0; i < WARM_UP_CALLS; i++) await code()
  const startedAt = performance.now()
  for (let i = 0; i < CALLS; i++) await code()
  return CALLS * BLOCK_BYTES / 1000 / (performance.now() - startedAt)
}

/** Codes blocks of 1 MiB as 4+2, one at a time. `ronomon` is the folder of `@ronomon/reed-solomon`, which needs a C compiler to install. */
export async function coder ({ ronomon }: { ronomon?: string }): Promise<object> {
  const all = randomBytes(BLOCK_BYTES + CODING.parity * SHARD_BYTES)
  const shards = Array.from({ length: CODING.data }, (_, at) => all.subarray(at * SHARD_BYTES, (at + 1) * SHARD_BYTES))
  const crate = await load('@digitaldefiance/reed-solomon-erasure.wasm').ReedSolomonErasure.fromCurrentDirectory()
  const rates: Record<string, number> = {
    shingle: await megabytesASecond(() => parityOf(shards, SHARD_BYTES, CODING)),
    shingleRestoringTwo: await megabytesASecond(() => missingData(shards.map((shard, at) => ({ index: at + CODING.parity, shard })))),
    reedSolomonErasure: await megabytesASecond(() => crate.encode(all, CODING.data, CODING.parity))
  }
  if (ronomon !== undefined) {
    const { create, encode } = load(ronomon)
    const [context, sources, targets] = [create(CODING.data, CODING.parity), 0b001111, 0b110000]
    rates.ronomon = await megabytesASecond(() => promisify(encode)(context, sources, targets, all, 0, BLOCK_BYTES, all, BLOCK_BYTES, all.length - BLOCK_BYTES))
  }
  return { MBps: rates }
}
