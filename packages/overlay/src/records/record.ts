import { pointOf } from '../ring/point.ts'
import { NO_BYTES, PRINT_RANGE, fromText, mapKey, mix, sha256, toText, totalBytes } from '../util/bytes.ts'
import { HOUR_MS, MINUTE_MS } from '../util/time.ts'
import { Kind, SignedRecord } from '../wire/messages.ts'
import { HashTree, rootOf } from './hash-tree.ts'
import { statement } from './statement.ts'
import type { Sizes } from '../config.ts'
import type { Context } from '../context.ts'
import type { Clock } from '../ports.ts'
import type { Batch, Write } from '../wire/messages.ts'

export const LIFETIME_MS = 48 * HOUR_MS
export const RENEWAL_MS = 22 * HOUR_MS
/** Peers' clocks may be an hour apart. */
export const CLOCK_SKEW_MS = HOUR_MS + 5 * MINUTE_MS
/** A tombstone outlives whatever it cancels, whoever's clock signed that. */
export const TOMBSTONE_LIFETIME_MS = LIFETIME_MS + 2 * CLOCK_SKEW_MS

/** A stamp further in the future would lock out every later write. */
export const latestStamp = (clock: Clock): number => clock.now() + 2 * CLOCK_SKEW_MS

export const PROVIDERS = 'providers'
export const PEERS = 'peers'

/** The families of all kinds but values, which have one for each namespace. */
export const FAMILIES: Partial<Record<Kind, string>> = { provider: PROVIDERS, peer: PEERS, vouchedProvider: 'vouched-providers', vouchedPeer: 'vouched-peers' }

/** What became of a record at one holder. A receipt has one such byte for each record of the write. */
export const Outcome = {
  elsewhere: 0,
  stored: 1,
  superseded: 2,
  invalid: 3,
  unsupported: 4,
  authorBytes: 5,
  storeBytes: 6,
  storageFailed: 7,
  expired: 8,
  keyBytes: 9,
  valueBytes: 10,
  addressBytes: 11
} as const

/** A record, and where it is kept. */
export interface Placed {
  record: SignedRecord
  /** Records are stored and compared family by family, so that peers can skip the namespaces they lack. */
  family: string
  point: number
}

/** The `ipns` of `/ipns/…`. */
export function namespaceOf (key: Uint8Array): string | undefined {
  const slash = 0x2f
  const end = key.indexOf(slash, 1)
  return key[0] === slash && end > 1 ? toText(key.subarray(1, end)) : undefined
}

export const valueFamily = (namespace: string): string => `values:${namespace}`

export function familyOf (kind: Kind, key: Uint8Array): string {
  return FAMILIES[kind] ?? valueFamily(namespaceOf(key) ?? '')
}

/** A vouched record is its author's word for what another peer has told it. */
export const isVouched = ({ kind }: Pick<SignedRecord, 'kind'>): boolean => kind === Kind.vouchedProvider || kind === Kind.vouchedPeer

/** A key has many such records, and they are signed in batches. */
export const namesProvider = ({ kind }: Pick<SignedRecord, 'kind'>): boolean => kind === Kind.provider || kind === Kind.vouchedProvider

/** Whom a provider or peer record tells of. */
export const peerOf = ({ about, author }: Pick<SignedRecord, 'about' | 'author'>): string => about ?? author

export function place (record: SignedRecord): Placed {
  return { record, family: familyOf(record.kind, record.key), point: pointOf(record.key) }
}

/** About what a record takes on disk or on the wire. */
export function bytesOf ({ key, author, publicKey, signature, proof, value, addresses, about }: SignedRecord): number {
  return 48 + key.length + author.length + signature.length + (publicKey?.length ?? 0) + (proof?.length ?? 0) + (value?.length ?? 0) +
    totalBytes(addresses) + 4 * addresses.length + (about?.length ?? 0)
}

/** Why a node of these sizes would not hold a record, which may be valid all the same. */
export function limitBrokenBy ({ key, value, addresses }: SignedRecord, sizes: Sizes): 'keyBytes' | 'valueBytes' | 'addressBytes' | undefined {
  if (key.length > sizes.keyBytes) return 'keyBytes'
  if ((value?.length ?? 0) > sizes.valueBytes) return 'valueBytes'
  return totalBytes(addresses) > sizes.addressBytes ? 'addressBytes' : undefined
}

/** Equal only for the same record. Its signature would not do, since a liar can put that on a damaged copy. */
export function identityOf (record: SignedRecord): string {
  return mapKey(sha256(SignedRecord.encode({ ...record, since: 0 })))
}

/** In the order of a receipt, and without proofs. */
export function recordsOf ({ records, batch }: Write): SignedRecord[] {
  const shared = batch?.shared
  return [...records, ...(shared === undefined ? [] : batch?.keys.map(key => ({ ...shared, key })) ?? [])]
}

/** Equal for equal sets of records at a point, and 0 only for none. */
export function printOf (point: number, records: readonly SignedRecord[]): number {
  let sum = 0
  for (const { signature } of records) sum = (sum + mix(point, signature)) % PRINT_RANGE
  return records.length > 0 && sum === 0 ? 1 : sum
}

/** `root` is a provider record's hash tree root, if the caller has it. */
export function statementOf (network: string, record: SignedRecord, root?: Uint8Array): Uint8Array {
  const { kind, stamp, expires, withdrawn } = record
  return statement(kind, network, stamp, expires, Number(withdrawn), ...contentOf(record, root))
}

function contentOf ({ kind, key, proof, value = NO_BYTES, addresses, about = '' }: SignedRecord, root: Uint8Array | undefined): Uint8Array[] {
  switch (kind) {
    case Kind.provider: return [root ?? rootOf(key, proof)]
    case Kind.peer: return addresses
    case Kind.vouchedProvider: return [fromText(about), root ?? rootOf(key, proof), ...addresses]
    case Kind.vouchedPeer: return [fromText(about), ...addresses]
    default: return [key, value]
  }
}

type Draft = Pick<SignedRecord, 'kind' | 'key' | 'stamp'> & Partial<Pick<SignedRecord, 'withdrawn' | 'value' | 'addresses' | 'about'>> & { ttlMs?: number }

type Author = Context<'signer' | 'config'> & { clock: Pick<Context['clock'], 'now'> }

export async function signRecord ({ signer, clock, config }: Author, draft: Draft, root?: Uint8Array): Promise<SignedRecord> {
  const { kind, key, stamp, withdrawn = false, value, addresses = [], about, ttlMs } = draft
  const expires = Math.floor(clock.now()) + (ttlMs ?? (withdrawn ? TOMBSTONE_LIFETIME_MS : LIFETIME_MS))
  const record: SignedRecord = {
    kind, key, author: signer.id, publicKey: signer.publicKey, stamp, expires, withdrawn, signature: NO_BYTES, proof: undefined, value, addresses, since: 0, about
  }
  record.signature = await signer.sign(statementOf(config.protocol, record, root))
  return record
}

export async function signBatch (author: Author, keys: Uint8Array[], stamp: number, withdrawn: boolean, fields: Partial<Draft> = {}): Promise<Batch> {
  return { keys, shared: await signRecord(author, { kind: Kind.provider, key: NO_BYTES, stamp, withdrawn, ...fields }, new HashTree(keys).root) }
}
