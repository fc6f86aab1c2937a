import { concat } from 'uint8arrays/concat'
import { distance, positionOf } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { NO_BYTES, fromText, mapKey, sha256 } from '../util/bytes.ts'
import { Operation } from '../wire/messages.ts'
import { statement } from './statement.ts'
import type { Context } from '../context.ts'
import type { Scale } from '../ring/scale.ts'
import type { Attestation, Query, SignedRecord } from '../wire/messages.ts'

export const NONCE_BYTES = 16

/** A read's verdict from a member that lacks the namespace, or is still fetching the range. */
export const ABSTAINS = Uint8Array.of(0)

/** No other verdict on a read is one byte long: each is empty, or a hash. */
export const isAbstention = (verdict: Uint8Array): boolean => verdict.length === ABSTAINS.length

export const READ_VERDICT_BYTES = 32

const MAX_SIGNERS = 2048

/** A read's verdict: empty for no value. A renewed value keeps its verdict. */
export function verdictOn (record: SignedRecord | undefined): Uint8Array {
  return record === undefined ? NO_BYTES : sha256(statement('answer', '', record.stamp, Number(record.withdrawn), record.value ?? NO_BYTES))
}

/** What a request is about, so that an answer to it answers nothing else. */
export function subjectOf ({ operation, key = NO_BYTES, write }: Query): Uint8Array {
  if (operation !== Operation.write) return sha256(concat([fromText(operation), key]))
  const { records = [], batch } = write ?? {}
  const parts = records.flatMap(record => [record.signature, record.key]).concat(batch?.shared?.signature ?? [], batch?.keys ?? [])
  return sha256(statement('answer', '', ...parts))
}

function signedPart (network: string, nonce: Uint8Array, subject: Uint8Array, index: number, verdict: Uint8Array): Uint8Array {
  return statement('answer', network, nonce, subject, index, verdict)
}

/** Signs our answers and receipts: once each, however many copies of a wide lookup ask. */
export class Attester {
  private readonly recent = new BoundedMap<string, Promise<Attestation>>(32)

  constructor (private readonly context: Context) {}

  async attest (nonce: Uint8Array, subject: Uint8Array, verdict: Uint8Array, repeats: boolean): Promise<Attestation> {
    const { signer, self: { id, index }, config } = this.context
    const bytes = signedPart(config.protocol, nonce, subject, index, verdict)
    const sign = async (): Promise<Attestation> => ({ signer: id, index, publicKey: signer.publicKey, verdict, signature: await signer.sign(bytes) })
    if (!repeats) return await sign()
    const key = mapKey(sha256(bytes))
    const attestation = this.recent.get(key) ?? sign()
    this.recent.set(key, attestation)
    return await attestation
  }
}

export interface Ballot {
  signer: string
  position: number
  verdict: Uint8Array
}

/** The signed answers to one request of ours. Each signature and position is checked, and each member counts once. */
export class Ballots {
  private readonly bySigner = new Map<string, Ballot>()
  private readonly subject: Uint8Array
  private readonly nonce: Uint8Array

  constructor (private readonly context: Context, query: Query) {
    this.subject = subjectOf(query)
    this.nonce = query.nonce ?? NO_BYTES
  }

  async add (attestations: readonly Attestation[]): Promise<void> {
    const { signer: verifier, config } = this.context
    let forged = 0
    for (const { signer, index, publicKey, verdict, signature } of attestations) {
      const position = positionOf(signer, index)
      if (position === undefined || this.bySigner.has(signer) || this.bySigner.size >= MAX_SIGNERS) continue
      const genuine = await verifier.verify(signer, publicKey, signedPart(config.protocol, this.nonce, this.subject, index, verdict), signature)
      if (genuine) this.bySigner.set(signer, { signer, position, verdict })
      // A poller does not check signatures, so a few bad ones may be its members'. More are its own.
      else if (++forged > 32) return
    }
  }

  has (signer: string): boolean {
    return this.bySigner.has(signer)
  }

  /** Those that can be members of a point's cover: all within `q` before it, or else the nearest `r`. */
  from (point: number, scale: Scale): Array<Ballot & { away: number }> {
    return [...this.bySigner.values()]
      .map(ballot => ({ ...ballot, away: distance(ballot.position, point) }))
      .sort((a, b) => a.away - b.away)
      .filter(({ away }, rank) => away < scale.reach || rank < scale.replication)
  }
}
