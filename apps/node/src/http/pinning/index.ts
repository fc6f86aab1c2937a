// The IPFS Pinning Service API: https://ipfs.github.io/pinning-services-api-spec/
import { Hono } from 'hono'
import { cors } from 'hono/cors'
import { PINNING_PATH } from '../../api-types.ts'
import { UsageError, errorFrom, messageOf } from '../../errors.ts'
import { readAtMost } from '../../input/text.ts'
import { parsePinRequest } from '../../pins/request.ts'
import { pinnerOf } from '../api/files.ts'
import { bodyOf } from '../convert.ts'
import { Refusal, statusOf } from '../errors.ts'
import { admit, bearsToken } from '../guards.ts'
import { createdOf, parseQuery, statusOfPin } from './query.ts'
import type { App, RequestContext, Routes } from '../context.ts'
import type { FileEntry } from '@shingle/blockstore/hosting'

const MAX_REQUESTS = 128
const MAX_BODY_BYTES = 64 * 1024
const MAX_DELEGATES = 20

const REASONS: Partial<Record<number, string>> = { 400: 'BAD_REQUEST', 401: 'UNAUTHORIZED', 403: 'FORBIDDEN', 404: 'NOT_FOUND', 429: 'TOO_MANY_REQUESTS' }

/** Files and pins that came in any other way are none of this token's business. */
const isPin = ({ pin, state }: FileEntry): boolean => pin?.isRemote === true && state !== 'removing'

async function requestIn (c: RequestContext): Promise<ReturnType<typeof parsePinRequest>> {
  const body = await readAtMost(bodyOf(c), MAX_BODY_BYTES)
  if (body === undefined) throw new UsageError(`The body is over ${MAX_BODY_BYTES} bytes.`)
  try {
    return parsePinRequest(JSON.parse(body.toString()))
  } catch (error) {
    throw error instanceof SyntaxError ? new UsageError('The body is not JSON.') : error
  }
}

export const pinningRoutes: Routes = (app, api) => {
  const routes: App = new Hono()

  function describe (file: FileEntry): object {
    const { id, cid, name, bytes, state, pin: { origins, meta, trouble } = {} } = file
    const details = state === 'damaged' ? 'A block of it has been lost. Pin it again.' : trouble
    return {
      requestid: id,
      status: statusOfPin(file),
      created: createdOf(file),
      pin: { cid, name: name || undefined, origins, meta },
      delegates: api.node().getMultiaddrs().slice(0, MAX_DELEGATES).map(String),
      info: { dag_size: `${bytes}`, status_details: details }
    }
  }

  async function pinNamed (c: RequestContext): Promise<FileEntry> {
    const files = await pinnerOf(api).files()
    const file = await files.get(c.req.param('id') ?? '')
    if (file === undefined || !isPin(file) || await files.isReplaced(file.id)) throw errorFrom({ name: 'NotFoundError', message: 'There is no pin with that id.' })
    return file
  }

  async function add (c: RequestContext, replaces?: string): Promise<Response> {
    const { cid, name, pin } = await requestIn(c)
    return c.json(describe(await pinnerOf(api).request(cid, name, { ...pin, replaces, isRemote: true })), 202)
  }

  routes.use(cors(), async (c, next) => {
    const token = await api.pinningToken?.()
    if (token === undefined || !bearsToken(c, token)) throw new Refusal(401, 'Send "Authorization: Bearer" with the token that "shingle pin-service" prints.')
    c.header('Cache-Control', 'no-store')
    await next()
  }, admit(api, MAX_REQUESTS))

  routes.get('/pins', async c => {
    const { limit, passes } = parseQuery(new URL(c.req.url).searchParams)
    const [matching, replaced] = [[] as FileEntry[], new Set<string | undefined>()]
    for await (const file of (await pinnerOf(api).files()).list(c.get('signal'))) {
      replaced.add(file.pin?.replaces)
      if (isPin(file) && passes(file)) matching.push(file)
    }
    const pins = matching.filter(({ id }) => !replaced.has(id)).reverse()
    return c.json({ count: pins.length, results: pins.slice(0, limit).map(describe) })
  })
  routes.post('/pins', async c => await add(c))
  routes.get('/pins/:id', async c => c.json(describe(await pinNamed(c))))
  routes.post('/pins/:id', async c => {
    const [files, old] = [await pinnerOf(api).files(), await pinNamed(c)]
    files.checkMayRemove(old)
    return await add(c, old.id)
  })
  routes.delete('/pins/:id', async c => {
    await pinnerOf(api).remove(await pinNamed(c))
    return c.body(null, 202)
  })

  routes.onError((error, c) => {
    if (error.name === 'StoreFullError') return c.json({ error: { reason: 'INSUFFICIENT_FUNDS', details: messageOf(error) } }, 409)
    return c.json({ error: { reason: REASONS[statusOf(error)] ?? 'INTERNAL_SERVER_ERROR', details: messageOf(error) } }, statusOf(error))
  })
  app.route(PINNING_PATH, routes)
}
