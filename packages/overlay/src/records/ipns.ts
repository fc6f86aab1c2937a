// The parts of the IPNS specification's "Record verification" that the validators of `ipns` and `@helia/ipns` leave out.
// Without them a stranger can replace a name's record with one that others reject, or with one that outranks all that its owner can sign.
import { decode } from 'cborg'
import { reader } from 'protons-runtime'
import { concat } from 'uint8arrays/concat'
import { equals } from 'uint8arrays/equals'
import { NO_BYTES, sha256, toText } from '../util/bytes.ts'

export const IPNS = 'ipns'

const VARINT = 0
const BYTES = 2
const PLAIN_WIRE_TYPES = [VARINT, 1, BYTES, 5]
const IDENTITY = 0x00
const SHA2_256 = 0x12

/** An `IpnsEntry`'s fields, by number. Those with capitals are copies of what its signed `data` holds under the same name. */
const FIELDS = ['', 'Value', 'signatureV1', 'ValidityType', 'Validity', 'Sequence', 'TTL', 'pubKey', 'signatureV2', 'data'] as const
const NUMBERS = ['ValidityType', 'Sequence', 'TTL'] as const
type Field = typeof FIELDS[number]

interface Entry {
  bytes: Partial<Record<Field, Uint8Array>>
  numbers: Partial<Record<Field, bigint>>
  /** Readers that heed wire types would see other fields than those that ignore them. */
  isAmbiguous: boolean
}

/** Signatures, expiry, and values that are no IPNS record at all, are left to the application's validator. */
export function objectionToIpns (key: Uint8Array, value: Uint8Array): string | undefined {
  const entry = attempt(() => parse(value))
  const { data, pubKey, signatureV1, Value } = entry?.bytes ?? {}
  if (entry === undefined || data === undefined) return undefined
  if (entry.isAmbiguous) return 'the IPNS record has a field of the wrong type'
  if (pubKey !== undefined && !isNamedBy(key.subarray(`/${IPNS}/`.length), pubKey)) return "the IPNS record's public key is not that of the name"
  const signed: Partial<Record<Field, unknown>> = attempt(() => decode(data)) ?? {}
  // eslint-disable-next-line no-restricted-globals -- parsing reads no clock
  if (signed.Validity instanceof Uint8Array && Number.isNaN(Date.parse(toText(signed.Validity)))) return "the IPNS record's validity is not a time"
  if (Value === undefined && signatureV1 === undefined) return undefined

  const differing = [
    ...(['Value', 'Validity'] as const).filter(name => !(signed[name] instanceof Uint8Array && equals(signed[name], entry.bytes[name] ?? NO_BYTES))),
    ...NUMBERS.filter(name => String(signed[name]) !== String(entry.numbers[name] ?? 0))
  ]
  return differing.length === 0 ? undefined : `the IPNS record's unsigned ${differing[0]} differs from the signed one`
}

function isNamedBy (multihash: Uint8Array, publicKey: Uint8Array): boolean {
  const [code, digest] = multihash[0] === IDENTITY ? [IDENTITY, publicKey] : [SHA2_256, sha256(publicKey)]
  return equals(multihash, concat([Uint8Array.of(code, digest.length), digest]))
}

function parse (value: Uint8Array): Entry {
  const entry: Entry = { bytes: {}, numbers: {}, isAmbiguous: false }
  const input = reader(value)
  while (input.pos < input.len) {
    const tag = input.uint32()
    const [name, wireType] = [FIELDS.at(tag >>> 3), tag & 7]
    const isNumber = NUMBERS.some(number => number === name)
    entry.isAmbiguous ||= name === undefined ? !PLAIN_WIRE_TYPES.includes(wireType) : name === '' || wireType !== (isNumber ? VARINT : BYTES)
    if (name === undefined || name === '') input.skipType(wireType)
    else if (isNumber) entry.numbers[name] = input.uint64()
    else entry.bytes[name] = input.bytes()
  }
  return entry
}

function attempt<T> (work: () => T): T | undefined {
  try {
    return work()
  } catch {
    return undefined
  }
}
