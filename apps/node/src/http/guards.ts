import { createHash, timingSafeEqual } from 'node:crypto'
import { isIP } from 'node:net'
import { hostname } from 'node:os'
import type { MiddlewareHandler } from 'hono'
import type { Api, Env, RequestContext } from './context.ts'
import { Refusal } from './errors.ts'

const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

const unauthorized = (): Refusal => new Refusal(401, 'Send "Authorization: Bearer" with the token from the file "token" in the repo. It is new at each start.')

export function bearsToken (c: RequestContext, token: string): boolean {
  return timingSafeEqual(digest(c.req.header('authorization')?.replace(/^bearer +/i, 'Bearer ') ?? ''), digest(`Bearer ${token}`))
}

/** Browsers say where a request comes from. Other programs send neither header. */
function isCrossOrigin (c: RequestContext): boolean {
  const site = c.req.header('sec-fetch-site')
  if (site !== undefined && site !== 'same-origin' && site !== 'none') return true
  const origin = c.req.header('origin')
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== c.req.header('host')
}

/**
 * Guards `/api/`. No page on another origin gets in, and whatever is not a read needs the token.
 * So does a read under an unknown host name, since any site can point a name of its own at this address.
 */
export function guardApi (token: string, hostName: string): MiddlewareHandler<Env> {
  const ownNames = new Set(['localhost', hostname(), hostName].map(name => name.toLowerCase()))

  return async (c, next) => {
    if (isCrossOrigin(c)) throw new Refusal(403, 'Pages on other origins can use only /routing/v1.')
    if (c.req.header('authorization') !== undefined || !['GET', 'HEAD'].includes(c.req.method)) {
      if (!bearsToken(c, token)) throw unauthorized()
    } else {
      const name = new URL(c.req.url).hostname.replace(/^\[|\]$/g, '')
      if (isIP(name) === 0 && !ownNames.has(name)) throw new Refusal(403, 'This node does not know that host name. Use its IP address, or give the name in --api.')
    }
    c.header('Cache-Control', 'no-store')
    await next()
  }
}

/** For reads of what the node keeps, and of the lists that lead to it. `guardApi` has checked any token that is given. */
export const ownerOnly: MiddlewareHandler<Env> = async (c, next) => {
  if (c.req.header('authorization') === undefined) throw unauthorized()
  await next()
}

/** Lets through at most `limit` requests at once, each once the node has had its chance to reach the network. */
export function admit (api: Pick<Api, 'contacted'>, limit: number): MiddlewareHandler<Env> {
  let open = 0
  return async (c, next) => {
    if (open >= limit) throw new Refusal(429, `${limit} requests of this kind are already open. Try again in a moment.`)
    open++
    c.get('signal').addEventListener('abort', () => open--)
    await api.contacted
    await next()
  }
}

/** Lets through `perSecond` requests on average, and `burst` at once. */
export function throttle (perSecond: number, burst: number): MiddlewareHandler<Env> {
  let allowance = burst
  let lastAt = performance.now()
  return async (_, next) => {
    const now = performance.now()
    allowance = Math.min(burst, allowance + perSecond * (now - lastAt) / 1000)
    lastAt = now
    if (allowance < 1) throw new Refusal(429, `This route takes ${perSecond} requests a second. Try again in a moment.`)
    allowance--
    await next()
  }
}
