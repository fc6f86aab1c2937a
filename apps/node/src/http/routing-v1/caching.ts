import type { RequestContext } from '../context.ts'

/** The spec's advice for answers with and without results. */
export const FOUND_SECONDS = 300
const EMPTY_SECONDS = 15
/** How long a record lasts without renewal. */
export const RECORD_SECONDS = 48 * 3600

export function setCaching (c: RequestContext, freshSeconds: number, staleSeconds: number): void {
  c.header('Cache-Control', `public, max-age=${freshSeconds}, stale-while-revalidate=${staleSeconds}, stale-if-error=${staleSeconds}`)
  c.header('Last-Modified', new Date().toUTCString())
  c.header('Vary', 'Accept')
}

/** An empty answer must not be served for days after the record has arrived. */
export function setEmptyCaching (c: RequestContext): void {
  setCaching(c, EMPTY_SECONDS, EMPTY_SECONDS)
}
