// A request as the rest of the code sees it. It is decoded once and encoded once, both in `Peers`.
import type { Request } from './messages.ts'

/** The fields that ride on a request, and are not requests themselves. */
const HEADER = ['charter', 'load', 'zone', 'lane', 'version'] as const

export type Header = Partial<Pick<Request, typeof HEADER[number]>>

type Field = Exclude<keyof Request, keyof Header>

/** `{ type: 'read', read }`, and so on for each field of the schema's `Request`, with the header. */
export type Message<Of extends Field = Field> = Header & { [Type in Of]: { type: Type } & Required<Pick<Request, Type>> }[Of]

/** Undefined unless it asks for just one thing. With two, it could be admitted as one and served as the other. */
export function messageIn (request: Partial<Request>): Message | undefined {
  const asked = (Object.keys(request) as Array<keyof Request>).filter(name => !HEADER.includes(name as keyof Header) && (request[name] ?? false) !== false)
  return asked.length === 1 ? { ...request, type: asked[0] } as Message : undefined
}
