import type { RequestContext } from '../context.ts'

/** The spec's advice for answers with and without results. */
export const FOUND_SECONDS = 300
const EMPTY_SECONDS = 15
/** Providers are listed with the live ones first, and a cache would keep one that has stopped in front. */
export const LIVENESS_SECONDS = 5
/** How long a record lasts without renewal. */
export const RECORD_SECONDS = 48 * 3600

export function setCaching (c: RequestContext, freshSeconds: number, staleSeconds: number, staleIfErrorSeconds: number = staleSeconds): void {
  c.header('Cache-Control', `public, max-age=${freshSeconds}, stale-while-revalidate=${staleSeconds}, stale-if-error=${staleIfErrorSeconds}`)
  c.header('Last-Modified', new Date().toUTCString())
  c.header('Vary', 'Accept')
}

/** An empty answer must not be served for days after the record has arrived. */
export function setEmptyCaching (c: RequestContext): void {
  setCaching(c, EMPTY_SECONDS, EMPTY_SECONDS)
}
