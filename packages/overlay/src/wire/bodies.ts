import { Operation, Poll } from './messages.ts'
import type { Answer, Differences, Query } from './messages.ts'

/** The fingerprint of no records at all. */
export const EMPTY_PRINT = 0

const NOBODY: number[] = []

export function newQuery (operation: Operation, point: number, fields: Partial<Query> = {}): Query {
  return {
    operation,
    key: undefined,
    point,
    span: 0,
    visited: [],
    walk: undefined,
    poll: Poll.nobody,
    nonce: undefined,
    size: 0,
    fresh: false,
    trace: false,
    limit: 0,
    after: 0,
    have: 0,
    waitMs: 0,
    deferrals: 0,
    write: undefined,
    asked: NOBODY,
    replyBytes: 0,
    aim: 0,
    unsigned: false,
    presence: false,
    liveFirst: false,
    brief: false,
    quietMs: 0,
    ...fields
  }
}

export const coverQuery = (point: number): Query => newQuery(Operation.findCover, point)

export function newAnswer (fields: Partial<Answer> = {}): Answer {
  return {
    records: [],
    authors: [],
    contacts: [],
    attestations: [],
    more: false,
    print: 0,
    leaseMs: 0,
    hops: 0,
    steps: [],
    roundTrips: [],
    overLimit: '',
    unsure: false,
    presence: undefined,
    sample: false,
    seeking: false,
    ...fields
  }
}

export function newDifferences (): Differences {
  return { view: false, families: [], contacts: [], unknown: [], linkers: undefined, sight: undefined, unsure: false }
}
