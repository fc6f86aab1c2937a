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

function copyIn (wasm: Exports, bytes: Uint8Array): number {
  const pointer = wasm.__wbindgen_malloc(bytes.length)
  new Uint8Array(wasm.memory.buffer).set(bytes, pointer)
  return pointer
}

function transform (shards: Uint8Array, call: (wasm: Exports, pointer: number) => number): void {
  const wasm = engine()
  // An instance that has trapped is not used again.
  instance = undefined
  const pointer = copyIn(wasm, shards)
  const result = call(wasm, pointer)
  if (result !== 0) throw new Error(`Reed-Solomon coding failed with code ${result}`)
  shards.set(new Uint8Array(wasm.memory.buffer, pointer, shards.length))
  wasm.__wbindgen_free(pointer, shards.length)
  instance = wasm
}

/** `shards` holds all of a block's shards end to end. Fills in the parity. */
export function addParity (shards: Uint8Array, { data, parity }: Coding): void {
  transform(shards, (wasm, pointer) => wasm.encode(pointer, shards.length, data, parity))
}

/** Fills in the data shards whose byte in `present` is 0. */
export function restoreData (shards: Uint8Array, { data, parity }: Coding, present: Uint8Array): void {
  transform(shards, (wasm, pointer) => wasm.reconstruct(pointer, shards.length, data, parity, copyIn(wasm, present), present.length))
}
