import { GREATEST_SIZES } from '../config.ts'
import { RING, isPoint, pointOf } from '../ring/point.ts'
import { mapKey, sha256, totalBytes } from '../util/bytes.ts'
import { SECOND_MS } from '../util/time.ts'
import { refusal } from '../wire/message.ts'
import { Kind, Operation, Poll, Query } from '../wire/messages.ts'
import { NONCE_BYTES } from './attestation.ts'
import { bytesOf } from './record.ts'
import type { SizeLimit, Sizes } from '../config.ts'
import type { Refused } from '../wire/message.ts'
import type { SignedRecord, Write } from '../wire/messages.ts'

const MAX_WAIT_MS = 60 * SECOND_MS
export const MAX_QUIET_MS = SECOND_MS
export const MAX_VISITED = 60

const MAX_WRITE_RECORDS = 1024
/** The rest of a query, and the headers of the layers below. */
const WRAPPING_BYTES = 160
const SMALL_WRITE_RECORDS = 16
const SMALL_WRITE_BYTES = 16 * 1024

export interface Effort {
  bulk: boolean
  /** What a member needs, on top of the round trip, before it seems silent. */
  workMs: number
  /** How long a poll waits for members that are slow but alive. */
  slowMs: number
}

const LIGHT: Effort = { bulk: false, workMs: 100, slowMs: 1.5 * SECOND_MS }
const HEAVY: Effort = { bulk: true, workMs: 3 * SECOND_MS, slowMs: 20 * SECOND_MS }

const KINDS_ASKED: Partial<Record<Operation, Kind[]>> = { findProviders: [Kind.provider, Kind.vouchedProvider], findPeer: [Kind.peer, Kind.vouchedPeer] }

/** The kinds of record that can answer a read. A peer's own word comes first. */
export function kindsAsked (operation: Operation): Kind[] {
  return KINDS_ASKED[operation] ?? [Kind.value]
}

export function effortOf ({ write }: Query): Effort {
  if (write === undefined) return LIGHT
  const records = write.records.length + (write.batch?.keys.length ?? 0)
  return records > SMALL_WRITE_RECORDS || write.records.some(({ value }) => (value?.length ?? 0) > SMALL_WRITE_BYTES) ? HEAVY : LIGHT
}

/** Everything in a write that has a signature. */
export function signedIn ({ records, authors, batch }: Write): SignedRecord[] {
  return [...records, ...authors, ...(batch?.shared === undefined ? [] : [batch.shared])]
}

/** About what a query takes on the wire, if it is a write. */
export function bytesOfWrite ({ write }: Query): number {
  if (write === undefined) return 0
  return signedIn(write).reduce((sum, record) => sum + bytesOf(record), WRAPPING_BYTES + totalBytes(write.batch?.keys ?? []))
}

/** An application's read that one member answers at once. */
export function isPlainRead ({ operation, poll, waitMs }: Query): boolean {
  return operation !== Operation.write && operation !== Operation.findCover && poll === Poll.nobody && waitMs === 0
}

/** Equal for the copies of one query, whichever way each came. A liar knows the nonce, so all that could change the answer must count. */
export function copyKey (query: Query): string {
  return mapKey(sha256(Query.encode({ ...query, visited: [], walk: undefined, aim: 0, quietMs: 0, trace: false })))
}

/** Whether the member that gets it asks the rest of the cover. */
export function isPolled ({ operation, poll }: Query): boolean {
  return poll !== Poll.self && (operation === Operation.write || poll !== Poll.nobody)
}

/** How a node appears in a query's list of visited nodes. */
export function tagOf (position: number): number {
  return position % 2 ** 32
}

/** Why we refuse a peer's query, if we do. It may have come from a node with higher limits than ours, so only the greatest count. */
export function refusalOf (query: Query): Refused | undefined {
  const flaw = flawIn(query, GREATEST_SIZES)
  return flaw === undefined ? undefined : refusal(flaw, 'the query is malformed or too large')
}

type Flaw = 'malformed' | SizeLimit | undefined

function flawIn (query: Query, limits: Sizes): Flaw {
  const { operation, point, span, nonce, waitMs, quietMs, visited } = query
  const isInRange = isPoint(point) && span < RING && waitMs <= MAX_WAIT_MS && quietMs <= MAX_QUIET_MS && visited.length <= MAX_VISITED
  if (!isInRange || (nonce !== undefined && nonce.length !== NONCE_BYTES)) return 'malformed'
  return operation === Operation.write ? flawInWrite(query, limits) : flawInRead(query, limits)
}

function flawInRead ({ operation, key, point, write }: Query, limits: Sizes): Flaw {
  if ((key?.length ?? 0) > limits.keyBytes) return 'keyBytes'
  const isAtItsPoint = operation === Operation.findCover || (key !== undefined && pointOf(key) === point)
  return write === undefined && isAtItsPoint ? undefined : 'malformed'
}

function flawInWrite ({ key, write, waitMs }: Query, limits: Sizes): Flaw {
  if (write === undefined || key !== undefined || waitMs > 0) return 'malformed'
  const keys = write.batch?.keys ?? []
  const hasTooMany = write.records.length + keys.length > MAX_WRITE_RECORDS || write.authors.length > MAX_WRITE_RECORDS
  if (hasTooMany || totalBytes(keys) > limits.batchBytes) return 'batchBytes'
  if (keys.some(({ length }) => length > limits.keyBytes) || write.records.some(record => record.key.length > limits.keyBytes)) return 'keyBytes'
  return write.records.some(({ value }) => (value?.length ?? 0) > limits.valueBytes) ? 'valueBytes' : undefined
}
