import { concat } from 'uint8arrays/concat'
import { BoundedMap } from '../util/bounded-map.ts'
import { NO_BYTES, fromText, mapKey, sha256 } from '../util/bytes.ts'
import { statement } from './statement.ts'
import { Write } from '../wire/messages.ts'
import type { Context } from '../context.ts'
import type { Attestation, Query, SignedRecord } from '../wire/messages.ts'

export const NONCE_BYTES = 16

/** A read's verdict from a member that lacks the namespace, or is still fetching the range. */
export const ABSTAINS = Uint8Array.of(0)

/** No other verdict on a read is one byte long: each is empty, or a hash. */
export const isAbstention = (verdict: Uint8Array): boolean => verdict.length === ABSTAINS.length

export const READ_VERDICT_BYTES = 32

/** A read's verdict: empty for no value. A renewed value keeps its verdict. */
export function verdictOn (record: SignedRecord | undefined): Uint8Array {
  return record === undefined ? NO_BYTES : sha256(statement('answer', '', record.stamp, Number(record.withdrawn), record.value ?? NO_BYTES))
}

/** What a request is about. A receipt thus covers every byte of its write, and one for a damaged copy is worth nothing. */
export function subjectOf ({ operation, key = NO_BYTES, write }: Query): Uint8Array {
  return sha256(concat([fromText(operation), write === undefined ? key : Write.encode(write)]))
}

function signedPart (network: string, nonce: Uint8Array, subject: Uint8Array, index: number, verdict: Uint8Array): Uint8Array {
  return statement('answer', network, nonce, subject, index, verdict)
}

/** Signs our answers and receipts: once each, however many copies of a wide lookup ask. */
export class Attester {
  private readonly recent = new BoundedMap<string, Promise<Attestation>>(32)

  constructor (private readonly context: Context<'config' | 'self' | 'signer'>) {}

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

/** Whether its signer said this of a request. That shows who said it, and not that the signer is a server at all. */
export async function isGenuine (
  { signer: verifier, config }: Context<'config' | 'self' | 'signer'>,
  nonce: Uint8Array,
  subject: Uint8Array,
  attestation: Attestation
): Promise<boolean> {
  const { signer, index, publicKey, verdict, signature } = attestation
  return await verifier.verify(signer, publicKey, signedPart(config.protocol, nonce, subject, index, verdict), signature)
}
