// IPNS records, by https://specs.ipfs.tech/ipns/ipns-record/. The validators of `ipns` and `@helia/ipns` refuse some records
// that the specification takes, and take some with which a stranger can spoil a name.
import { decode } from '@ipld/dag-cbor'
import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import { reader } from 'protons-runtime'
import { concat } from 'uint8arrays/concat'
import { equals } from 'uint8arrays/equals'
import { NO_BYTES, fromText, sha256, toText } from '../util/bytes.ts'
import { checkWith } from './keys.ts'

export const IPNS = 'ipns'
export const IPNS_RECORD_BYTES = 10 * 1024

const SIGNATURE_PREFIX = fromText('ipns-signature:')
/** The only kind of validity: a time at which the record ends. */
const END_OF_LIFE = 0
const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/

const VARINT = 0
const BYTES = 2
const PLAIN_WIRE_TYPES = [VARINT, 1, BYTES, 5]
const IDENTITY = 0x00
const SHA2_256 = 0x12

/** An `IpnsEntry`'s fields, by number. Those with capitals are copies of what its signed `data` holds under the same name. */
const FIELDS = ['', 'Value', 'signatureV1', 'ValidityType', 'Validity', 'Sequence', 'TTL', 'pubKey', 'signatureV2', 'data'] as const
const NUMBERS = ['ValidityType', 'Sequence', 'TTL'] as const
type Field = typeof FIELDS[number]
type Signed = Partial<Record<Field, unknown>>

interface Entry {
  bytes: Partial<Record<Field, Uint8Array>>
  numbers: Partial<Record<Field, bigint>>
  /** Readers that heed wire types would see other fields than those that ignore them. */
  isAmbiguous: boolean
}

/** What the owner of a name has signed about a record's rank and life. */
export interface IpnsTerms {
  sequence: bigint
  /** In milliseconds since 1970. */
  expires: number
  ttlNanoseconds: bigint
}

/** Throws unless the record is signed by the name's key, and has not ended. `objectionToIpns` has the other checks. */
export async function validateIpns (key: Uint8Array, record: Uint8Array, now: number): Promise<void> {
  if (record.length > IPNS_RECORD_BYTES) throw new Error('an IPNS record is at most 10 KiB')
  const name = nameIn(key)
  const { data, signatureV2, pubKey = name[0] === IDENTITY ? name.subarray(2) : undefined } = attempt(() => parse(record))?.bytes ?? {}
  if (data === undefined || signatureV2 === undefined) throw new Error('it is not an IPNS record with a signature of version 2')
  if (pubKey === undefined || !isNamedBy(name, pubKey)) throw new Error('the IPNS record lacks the public key of its name')
  const publicKey = attempt(() => publicKeyFromProtobuf(pubKey))
  if (publicKey === undefined) throw new Error("the IPNS record's public key is damaged, or of a kind that js-libp2p cannot read")
  const isSigned = await checkWith(publicKey)(concat([SIGNATURE_PREFIX, data]), signatureV2)
  if (!isSigned) throw new Error("the IPNS record's signature is wrong")
  if (ipnsTermsOf(record).expires < now) throw new Error('the IPNS record has expired')
}

/** The highest sequence number, then the latest end. Values that are no IPNS records, as an application's validator may take, rank last. */
export function selectIpns (_key: Uint8Array, records: Uint8Array[]): number {
  const ranked = records.map((record, index) => ({ sequence: -1n, expires: 0, ...attempt(() => ipnsTermsOf(record)), index }))
  return ranked.sort((a, b) => Number(b.sequence - a.sequence) || b.expires - a.expires)[0].index
}

/** Throws if the record does not give them. */
export function ipnsTermsOf (record: Uint8Array): IpnsTerms {
  const { Value, Validity, ValidityType, Sequence, TTL = 0 } = decode<Signed>(parse(record).bytes.data ?? NO_BYTES)
  const [expires, sequence, ttlNanoseconds] = [timeIn(Validity), unsigned(Sequence), unsigned(TTL)]
  if (ValidityType !== END_OF_LIFE || expires === undefined) throw new Error("the IPNS record's validity is not a time")
  if (!(Value instanceof Uint8Array) || sequence === undefined || ttlNanoseconds === undefined) {
    throw new Error('the IPNS record lacks a value, or has a sequence or TTL that is no whole number')
  }
  return { sequence, expires, ttlNanoseconds }
}

/**
 * The checks that follow whichever validator the namespace has. Without them a stranger can replace a name's record
 * with one that others reject, or with one that outranks all that its owner can sign.
 */
export function objectionToIpns (key: Uint8Array, value: Uint8Array): string | undefined {
  const entry = attempt(() => parse(value))
  const { data, pubKey, signatureV1, Value } = entry?.bytes ?? {}
  if (entry === undefined || data === undefined) return undefined
  if (entry.isAmbiguous) return 'the IPNS record has a field of the wrong type'
  if (pubKey !== undefined && !isNamedBy(nameIn(key), pubKey)) return "the IPNS record's public key is not that of the name"
  const signed = attempt(() => decode<Signed>(data)) ?? {}
  if (signed.Validity !== undefined && timeIn(signed.Validity) === undefined) return "the IPNS record's validity is not a time"
  if (Value === undefined && signatureV1 === undefined) return undefined

  const differing = [
    ...(['Value', 'Validity'] as const).filter(name => !(signed[name] instanceof Uint8Array && equals(signed[name], entry.bytes[name] ?? NO_BYTES))),
    ...NUMBERS.filter(name => unsigned(signed[name] ?? 0) !== (entry.numbers[name] ?? 0n))
  ]
  return differing.length === 0 ? undefined : `the IPNS record's unsigned ${differing[0]} differs from the signed one`
}

const nameIn = (key: Uint8Array): Uint8Array => key.subarray(`/${IPNS}/`.length)

function isNamedBy (multihash: Uint8Array, publicKey: Uint8Array): boolean {
  const [code, digest] = multihash[0] === IDENTITY ? [IDENTITY, publicKey] : [SHA2_256, sha256(publicKey)]
  return equals(multihash, concat([Uint8Array.of(code, digest.length), digest]))
}

/** Kubo writes the upper half of the range as negative numbers. */
function unsigned (value: unknown): bigint | undefined {
  return typeof value === 'bigint' || Number.isInteger(value) ? BigInt.asUintN(64, BigInt(value as number)) : undefined
}

function timeIn (validity: unknown): number | undefined {
  const text = validity instanceof Uint8Array ? toText(validity) : ''
  // eslint-disable-next-line no-restricted-globals -- parsing reads no clock
  const time = RFC_3339.test(text) ? Date.parse(text) : NaN
  return Number.isNaN(time) ? undefined : time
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
