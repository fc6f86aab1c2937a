import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import type { Coding } from '../settings.ts'

/** Its allocator fragments when sizes vary, so an instance that has grown this much is replaced. */
const MAX_MEMORY_BYTES = 32 * 2 ** 20

interface Exports {
  memory: WebAssembly.Memory
  __wbindgen_malloc(length: number): number
  __wbindgen_free(pointer: number, length: number): void
  encode(shards: number, length: number, data: number, parity: number): number
  reconstruct(shards: number, length: number, data: number, parity: number, present: number, count: number): number
}

let compiled: WebAssembly.Module | undefined
let instance: Exports | undefined

// This is the reed-solomon-erasure crate. We call the package's WebAssembly directly, as its wrapper
// frees the list of present shards that `reconstruct` has already freed, which corrupts the heap.
function engine (): Exports {
  compiled ??= new WebAssembly.Module(readFileSync(createRequire(import.meta.url).resolve('@digitaldefiance/reed-solomon-erasure.wasm/wasm')))
  if (instance === undefined || instance.memory.buffer.byteLength > MAX_MEMORY_BYTES) instance = new WebAssembly.Instance(compiled).exports as unknown as Exports
  return instance
}

/** `work` fills the buffer, codes it and takes what it needs. The buffer is the engine's own, and is gone afterwards. */
function withShards<T> (bytes: number, work: (view: () => Uint8Array, wasm: Exports, pointer: number) => T): T {
  const wasm = engine()
  // An instance that has trapped is not used again.
  instance = undefined
  const pointer = wasm.__wbindgen_malloc(bytes)
  // A view does not outlive growth of the memory.
  const result = work(() => new Uint8Array(wasm.memory.buffer, pointer, bytes), wasm, pointer)
  wasm.__wbindgen_free(pointer, bytes)
  instance = wasm
  return result
}

function check (result: number): void {
  if (result !== 0) throw new Error(`Reed-Solomon coding failed with code ${result}`)
}

/** Lends `take` all of a block's shards, end to end. */
export function withParity<T> (block: Uint8Array, shardBytes: number, { data, parity }: Coding, take: (shards: Uint8Array) => T): T {
  const bytes = shardBytes * (data + parity)
  return withShards(bytes, (view, wasm, pointer) => {
    view().fill(0, block.length).set(block)
    if (parity > 0) check(wasm.encode(pointer, bytes, data, parity))
    return take(view())
  })
}

/** The data shards end to end, from any `data` shards of one length. */
export function restoreData (shards: Array<{ index: number, shard: Uint8Array }>, { data, parity }: Coding): Uint8Array {
  const { length } = shards[0].shard
  const lanes = data + parity
  return withShards(length * lanes, (view, wasm, pointer) => {
    const present = wasm.__wbindgen_malloc(lanes)
    const flags = new Uint8Array(wasm.memory.buffer, present, lanes).fill(0)
    for (const { index, shard } of shards) {
      view().set(shard, index * length)
      flags[index] = 1
    }
    check(wasm.reconstruct(pointer, length * lanes, data, parity, present, lanes))
    return view().slice(0, length * data)
  })
}
