import { DEFAULT_LIMITS, SIZE_LIMITS } from '../config.ts'
import { Operation, Poll } from './messages.ts'
import type { Answer, Body, Contact, Differences, Query } from './messages.ts'
import type { SizeLimit } from '../config.ts'
import type { Limits } from '../options.ts'

/** Why a request failed. The first two never cross the wire, and a limit goes by its option's name. */
export type RefusalCode =
  'silent' | 'closed' | 'stranger' | 'settings' | 'unsupported' | 'malformed' | 'client' | 'no-route' | 'busy' | 'declined' | 'failed' | keyof Limits

export function refusal (code: RefusalCode, detail: string = '', elsewhere: Contact[] = []): Body {
  return { refusal: { code, detail, elsewhere } }
}

/** Whether a reply is a refusal that names a limit. */
export function isOverLimit (reply: Body | undefined): boolean {
  return Object.hasOwn(DEFAULT_LIMITS, reply?.refusal?.code ?? '')
}

/** The size limit that a reply was refused by, or that kept something out of it. */
export function sizeLimitIn ({ refusal, answer }: Body): SizeLimit | undefined {
  const name = refusal?.code ?? answer?.overLimit
  return SIZE_LIMITS.find(limit => limit === name)
}

/** Such a body could be charged for as one message, and served as the other. */
export function isTwoMessages (body: Body): boolean {
  let messages = 0
  for (const name in body) messages += Number(body[name as keyof Body] !== undefined)
  return messages > 1
}

export const YES: Body = {}
export const WORKING: Body = { working: true }
export const SILENT = refusal('silent', 'no reply came')
export const CLOSED = refusal('closed', 'the link closed')
export const TWO_MESSAGES = refusal('malformed', 'a body holds one message')
export const NO_ROUTE = refusal('no-route', 'no path to the cover was found')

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
    ...fields
  }
}

export const coverQuery = (point: number): Query => newQuery(Operation.findCover, point)

export function newAnswer (fields: Partial<Answer> = {}): Answer {
  return {
    records: [], authors: [], contacts: [], attestations: [], more: false, print: 0, leaseMs: 0, hops: 0, steps: [], roundTrips: [], overLimit: '', ...fields
  }
}

export function newDifferences (): Differences {
  return { view: false, families: [], contacts: [], unknown: [], linkers: undefined, sight: undefined }
}
