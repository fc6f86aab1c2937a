import { equals } from 'uint8arrays/equals'
import { GREATEST_SIZES } from '../config.ts'
import { idBytes } from '../ring/point.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { Kind } from '../wire/messages.ts'
import { HASH_BYTES, HashTree } from './hash-tree.ts'
import { kindsAsked } from './query.ts'
import { CLOCK_SKEW_MS, Outcome, TOMBSTONE_LIFETIME_MS, isVouched, latestStamp, limitBrokenBy, namesProvider, peerOf, statementOf } from './record.ts'
import type { Namespaces } from './namespaces.ts'
import type { Context } from '../context.ts'
import type { Batch, Query, SignedRecord } from '../wire/messages.ts'

/** Enough for an 8,192-bit RSA key. */
const MAX_PUBLIC_KEY_BYTES = 2048
const MAX_SIGNATURE_BYTES = 1024
const MAX_PROOF_BYTES = 12 * HASH_BYTES
const MAX_ID_CHARS = 64

/** What every holder and every reader checks. Our size limits say what we hold, and not what is valid: a peer's may be higher. */
export class Verifier {
  constructor (private readonly context: Context<'clock' | 'config' | 'signer'>, private readonly namespaces: Namespaces) {}

  /** `stored` if we may hold the record. */
  async check (record: SignedRecord): Promise<number> {
    return this.oversized(record) ?? await this.validity(record)
  }

  /** The outcome for a record that is too large for us to hold. */
  oversized (record: SignedRecord): number | undefined {
    const limit = limitBrokenBy(record, this.context.config.limits)
    return limit === undefined ? undefined : Outcome[limit]
  }

  /** Whether a record is a valid answer to a question about this key. */
  async answers (record: SignedRecord, kind: Kind, key: Uint8Array): Promise<boolean> {
    return record.kind === kind && equals(record.key, key) && await this.validity(record) === Outcome.stored
  }

  /** The same, for any of the kinds that a read asks for. */
  async answersRead (record: SignedRecord, { operation, key = NO_BYTES }: Pick<Query, 'operation' | 'key'>): Promise<boolean> {
    return kindsAsked(operation).includes(record.kind) && await this.answers(record, record.kind, key)
  }

  /** Whether a record that was once valid would be refused now: by its validator, or for times that a wrong clock let in. */
  async hasLapsed (record: SignedRecord): Promise<boolean> {
    return !this.isCurrent(record) || (record.kind === Kind.value && await this.namespaces.objectionTo(record) !== undefined)
  }

  /** An author's addresses are kept as long as its provider records are, so their own expiry does not count. */
  async isAuthorRecord (record: SignedRecord): Promise<boolean> {
    return record.kind === Kind.peer && this.isWellFormed(record) && record.stamp <= latestStamp(this.context.clock) && await this.isSigned(record)
  }

  /** Checks the one signature, and gives each key its own record. */
  async checkBatch ({ shared, keys }: Batch): Promise<{ outcome: number, records: SignedRecord[] }> {
    const sized = keys.length > 0 && keys.every(key => key.length > 0)
    if (shared === undefined || !namesProvider(shared) || !sized || !this.isWellFormed({ ...shared, key: keys[0] })) return { outcome: Outcome.invalid, records: [] }
    if (!this.isCurrent(shared)) return { outcome: Outcome.expired, records: [] }
    const tree = new HashTree(keys)
    if (!await this.isSigned(shared, tree.root)) return { outcome: Outcome.invalid, records: [] }
    return { outcome: Outcome.stored, records: tree.proofs().map((proof, i) => ({ ...shared, key: keys[i], proof })) }
  }

  isCurrent ({ stamp, expires }: SignedRecord): boolean {
    const { clock } = this.context
    const now = clock.now()
    return expires > now && expires <= now + TOMBSTONE_LIFETIME_MS + CLOCK_SKEW_MS && stamp <= latestStamp(clock)
  }

  private async validity (record: SignedRecord): Promise<number> {
    if (!this.isWellFormed(record)) return Outcome.invalid
    if (!this.isCurrent(record)) return Outcome.expired
    if (record.kind === Kind.value && !this.namespaces.supports(record.key)) return Outcome.unsupported
    if (!await this.isSigned(record)) return Outcome.invalid
    return record.kind === Kind.value && await this.namespaces.objectionTo(record) !== undefined ? Outcome.invalid : Outcome.stored
  }

  private async isSigned (record: SignedRecord, root?: Uint8Array): Promise<boolean> {
    const { signer, config } = this.context
    return await signer.verify(record.author, record.publicKey, statementOf(config.protocol, record, root), record.signature)
  }

  /** Also that it has no field that its signature does not cover. */
  private isWellFormed (record: SignedRecord): boolean {
    const { kind, key, author, publicKey, signature, proof, value, addresses, withdrawn, about } = record
    if (key.length === 0 || author.length > MAX_ID_CHARS || limitBrokenBy(record, GREATEST_SIZES) !== undefined) return false
    if (signature.length > MAX_SIGNATURE_BYTES || (publicKey?.length ?? 0) > MAX_PUBLIC_KEY_BYTES) return false
    if (isVouched(record) ? withdrawn || !isId(about) : about !== undefined) return false
    switch (kind) {
      case Kind.provider:
      case Kind.vouchedProvider:
        return value === undefined && (addresses.length === 0 || isVouched(record)) && (proof === undefined || isProofShaped(proof))
      case Kind.peer:
      case Kind.vouchedPeer:
        return value === undefined && proof === undefined && !withdrawn && equals(key, idBytes(peerOf(record)) ?? NO_BYTES)
      case Kind.value:
        return proof === undefined && addresses.length === 0
    }
  }
}

function isProofShaped ({ length }: Uint8Array): boolean {
  return length % HASH_BYTES === 0 && length <= MAX_PROOF_BYTES
}

function isId (text: string | undefined): boolean {
  return text !== undefined && text.length <= MAX_ID_CHARS && idBytes(text) !== undefined
}
