// A body as the rest of the code sees it. It is decoded once, in `Reception`, and encoded once, in `Calls`.
import { DEFAULT_LIMITS, SIZE_LIMITS } from '../config.ts'
import type { Answer, Body, Contact, Differences, Probe } from './messages.ts'
import type { SizeLimit } from '../config.ts'
import type { Limits } from '../options.ts'

/** `{ type: 'query', query }`, and so on for each field of the schema's `Body`. */
type Carrying<Field extends keyof Body> = { [Type in Field]: { type: Type } & Required<Pick<Body, Type>> }[Field]

export type Message = Carrying<keyof Body> | { type: 'yes' }
export type Refused = Carrying<'refusal'>
export type Answered = Carrying<'answer'>

/** What comes of a query. */
export type QueryResult = Answered | Refused

/** Why a request failed. The first two never cross the wire, and a limit goes by its option's name. */
export type RefusalCode =
  'silent' | 'closed' | 'stranger' | 'settings' | 'unsupported' | 'malformed' | 'client' | 'no-route' | 'busy' | 'declined' | 'failed' | keyof Limits

export const refusal = (code: RefusalCode, detail: string = '', elsewhere: Contact[] = []): Refused => ({ type: 'refusal', refusal: { code, detail, elsewhere } })

export const answered = (answer: Answer): Answered => ({ type: 'answer', answer })

export const YES: Message = { type: 'yes' }
export const WORKING: Message = { type: 'working', working: true }
/** Asks only whether the peer is there. */
export const PLAIN_PROBE: Message = { type: 'probe', probe: { viewSum: 0 } }
export const SILENT = refusal('silent', 'no reply came')
export const CLOSED = refusal('closed', 'the link closed')
export const TWO_MESSAGES = refusal('malformed', 'a body holds one message')
export const NO_ROUTE = refusal('no-route', 'no path to the cover was found')

/** A body with two messages could be charged for as one and served as the other, so it stands for its refusal. */
export function messageIn (body: Body = {}): Message {
  let type: keyof Body | undefined
  for (const field in body) {
    if (body[field as keyof Body] === undefined) continue
    if (type !== undefined) return TWO_MESSAGES
    type = field as keyof Body
  }
  return type === undefined || body.working === false ? YES : { type, [type]: body[type] } as Message
}

export function bodyOf ({ type, ...body }: Message): Body {
  return body
}

export const answerIn = (reply: Message): Answer | undefined => reply.type === 'answer' ? reply.answer : undefined

export const differencesIn = (reply: Message): Differences | undefined => reply.type === 'differences' ? reply.differences : undefined

export function isRefused (reply: Message, ...codes: RefusalCode[]): boolean {
  return reply.type === 'refusal' && codes.includes(reply.refusal.code as RefusalCode)
}

export function isPlainProbe ({ view, compare, linkers }: Probe): boolean {
  return view === undefined && compare === undefined && linkers === undefined
}

/** Whether a reply is a refusal that names a limit. */
export function isOverLimit (reply: Message): boolean {
  return reply.type === 'refusal' && Object.hasOwn(DEFAULT_LIMITS, reply.refusal.code)
}

/** The size limit that a reply was refused by, or that kept something out of it. */
export function sizeLimitIn (reply: Message): SizeLimit | undefined {
  const name = reply.type === 'refusal' ? reply.refusal.code : answerIn(reply)?.overLimit
  return SIZE_LIMITS.find(limit => limit === name)
}
