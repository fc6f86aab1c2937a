import { positionOf } from '../ring/point.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { CLOCK_SKEW_MS } from './record.ts'
import { statement } from './statement.ts'
import type { Context } from '../context.ts'
import type { Proof, SignedRecord } from '../wire/messages.ts'

/**
 * What is known of whether a peer is there. Where two sources differ the higher counts, since a liar can deny a peer but not sign for it.
 * `noted`: it has no link to be asked over, and has lately left a note.
 */
export const Presence = { unknown: 0, sought: 1, gone: 2, noted: 3, alive: 4 } as const
export type Presence = typeof Presence[keyof typeof Presence] // eslint-disable-line @typescript-eslint/no-redeclare

/**
 * Where a peer is sought: its first position. A server that sits there is a neighbour of the whole cover, and a client's
 * table starts there, so the links exist anyway. Undefined if the id is malformed.
 */
export const meetingPointOf = (id: string): number | undefined => positionOf(id, 0)

type Author = Context<'signer' | 'config' | 'clock'>

function signedPart ({ config }: Author, nonce: Uint8Array, { time, lastsMs, record }: Pick<Proof, 'time' | 'lastsMs' | 'record'>): Uint8Array {
  return statement('presence', config.protocol, time === 0 ? nonce : NO_BYTES, time, lastsMs, record?.signature ?? NO_BYTES)
}

/** Answers a challenge. */
export async function prove (author: Author, nonce: Uint8Array, record: SignedRecord): Promise<Proof> {
  const { signer } = author
  const said = { time: 0, lastsMs: 0, record }
  return { id: signer.id, publicKey: signer.publicKey, signature: await signer.sign(signedPart(author, nonce, said)), ...said }
}

export async function signNote (author: Author, lastsMs: number): Promise<Proof> {
  const { signer, clock } = author
  const time = Math.floor(clock.now())
  return { id: signer.id, publicKey: signer.publicKey, signature: await signer.sign(signedPart(author, NO_BYTES, { time, lastsMs })), time, lastsMs }
}

export const presenceShownBy = ({ time }: Proof): Presence => time === 0 ? Presence.alive : Presence.noted

/** A proof covers the signature of the record that it carries. Whoever uses that record checks the rest. */
export async function isTrueProof (reader: Author, nonce: Uint8Array, proof: Proof): Promise<boolean> {
  const { id, publicKey, signature, time } = proof
  const isTimely = time === 0 || Math.abs(reader.clock.now() - time) < CLOCK_SKEW_MS
  return isTimely && await reader.signer.verify(id, publicKey, signedPart(reader, nonce, proof), signature)
}
