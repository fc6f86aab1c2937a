import { allocUnsafe } from 'uint8arrays/alloc'
import { fromText } from '../util/bytes.ts'

export type Purpose = 'provider' | 'peer' | 'value' | 'vouchedProvider' | 'vouchedPeer' | 'answer' | 'bridge' | 'presence'

/**
 * The bytes that get signed. Text and bytes follow their length in four bytes,
 * and numbers take eight, all big-endian. The purpose and the network come
 * first, so that no signature can be used for anything else, or anywhere else.
 */
export function statement (purpose: Purpose, network: string, ...fields: Array<Uint8Array | number>): Uint8Array {
  const head = headOf(purpose, network)
  let length = head.length
  for (const field of fields) length += typeof field === 'number' ? 8 : 4 + field.length
  // From Node's pool: a buffer of its own costs more than the hash of it.
  const bytes = allocUnsafe(length)
  bytes.set(head)
  let at = head.length
  for (const field of fields) at = typeof field === 'number' ? putNumber(bytes, at, field, 8) : putBytes(bytes, at, field)
  return bytes
}

function putNumber (bytes: Uint8Array, at: number, value: number, width: number): number {
  for (let i = width - 1; i >= 0; i--, value = Math.floor(value / 256)) bytes[at + i] = value % 256
  return at + width
}

function putBytes (bytes: Uint8Array, at: number, field: Uint8Array): number {
  bytes.set(field, putNumber(bytes, at, field.length, 4))
  return at + 4 + field.length
}

const heads: Partial<Record<Purpose, { network: string, bytes: Uint8Array }>> = {}

function headOf (purpose: Purpose, network: string): Uint8Array {
  const known = heads[purpose]
  if (known?.network === network) return known.bytes
  const [tag, name] = [fromText(`shingle/${purpose}`), fromText(network)]
  const bytes = new Uint8Array(8 + tag.length + name.length)
  putBytes(bytes, putBytes(bytes, 0, tag), name)
  heads[purpose] = { network, bytes }
  return bytes
}
