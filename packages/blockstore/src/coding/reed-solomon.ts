// A Vandermonde matrix, scaled so that the first shards are the data. It gives the same parity as the reed-solomon-erasure crate.
import { inverse, power, product, times } from './galois.ts'
import { KERNEL } from './kernel.ts'
import type { Matrix } from './galois.ts'
import type { Coding } from '../settings.ts'

const VECTOR_BYTES = 16
const TABLE_BYTES = 2 * VECTOR_BYTES
const TABLES_BYTES = 256 * TABLE_BYTES
const WASM_PAGE_BYTES = 2 ** 16

interface Kernel {
  memory: WebAssembly.Memory
  addProduct(to: number, from: number, length: number, tables: number): void
}

export interface Shard {
  index: number
  shard: Uint8Array
}

let loaded: Kernel | undefined
const parityRows = new Map<string, Matrix>()

/** Its memory starts with the tables of every factor. */
function loadKernel (): Kernel {
  const kernel = new WebAssembly.Instance(new WebAssembly.Module(KERNEL)).exports as unknown as Kernel
  const tables = new Uint8Array(kernel.memory.buffer)
  for (let factor = 0; factor < 256; factor++) {
    for (let half = 0; half < VECTOR_BYTES; half++) {
      tables[factor * TABLE_BYTES + half] = times(factor, half)
      tables[factor * TABLE_BYTES + VECTOR_BYTES + half] = times(factor, half << 4)
    }
  }
  return kernel
}

/** One shard for each row, valid until the next call. A shard that is shorter than `length` counts as padded with zeros. */
function combine (rows: Matrix, shards: Uint8Array[], length: number): Uint8Array[] {
  const { memory, addProduct } = loaded ??= loadKernel()
  const stride = Math.ceil(length / VECTOR_BYTES) * VECTOR_BYTES
  const input = TABLES_BYTES
  const output = (row: number): number => input + (row + 1) * stride
  const end = output(rows.length)
  if (end > memory.buffer.byteLength) memory.grow(Math.ceil((end - memory.buffer.byteLength) / WASM_PAGE_BYTES))

  const bytes = new Uint8Array(memory.buffer).fill(0, output(0), end)
  for (const [at, shard] of shards.entries()) {
    bytes.fill(0, input + shard.length, input + stride).set(shard, input)
    for (const [row, factors] of rows.entries()) addProduct(output(row), input, stride, factors[at] * TABLE_BYTES)
  }
  return rows.map((_, row) => bytes.subarray(output(row), output(row) + length))
}

/** How these lanes follow from the polynomial whose values all the shards are. */
const vandermonde = (lanes: number[], data: number): Matrix => lanes.map(lane => Array.from({ length: data }, (_, exponent) => power(lane, exponent)))

/** How the `wanted` lanes follow from the `known`, of which there must be as many as the coding has data. */
const rowsFor = (wanted: number[], known: number[]): Matrix => product(vandermonde(wanted, known.length), inverse(vandermonde(known, known.length)))

/** They are valid until the next call of either function. */
export function parityOf (shards: Uint8Array[], length: number, { data, parity }: Coding): Uint8Array[] {
  const name = `${data}+${parity}`
  const rows = parityRows.get(name) ?? rowsFor(Array.from({ length: parity }, (_, at) => data + at), [...shards.keys()])
  parityRows.set(name, rows)
  return parity === 0 ? [] : combine(rows, shards, length)
}

/** The data shards that are not among these. They too are valid until the next call. */
export function missingData (shards: Shard[]): Shard[] {
  const known = shards.map(({ index }) => index)
  const missing = [...known.keys()].filter(lane => !known.includes(lane))
  if (missing.length === 0) return []
  return combine(rowsFor(missing, known), shards.map(({ shard }) => shard), shards[0].shard.length).map((shard, at) => ({ index: missing[at], shard }))
}
