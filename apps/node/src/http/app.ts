import { Hono } from 'hono'
import type { MiddlewareHandler } from 'hono'
import { reportOf } from '../errors.ts'
import { fileRoutes } from './api/files.ts'
import { inspectRoutes } from './api/inspect.ts'
import { lookupRoutes } from './api/lookups.ts'
import { pinRoutes } from './api/pins.ts'
import { storageRoutes } from './api/storage.ts'
import { watchRoutes } from './api/watch.ts'
import { writeRoutes } from './api/writes.ts'
import type { Api, App, Env, Routes } from './context.ts'
import { dashboardRoutes } from './dashboard.ts'
import { Refusal, statusOf } from './errors.ts'
import { guardApi } from './guards.ts'
import { healthRoutes } from './health.ts'
import { pinningRoutes } from './pinning/index.ts'
import { routingV1Routes } from './routing-v1/index.ts'

const ROUTES: Routes[] = [healthRoutes, routingV1Routes, inspectRoutes, lookupRoutes, watchRoutes, writeRoutes, storageRoutes, fileRoutes, pinRoutes, pinningRoutes, dashboardRoutes]

/** Made once: building an error for every response would show in a profile. */
const RESPONSE_OVER = new DOMException('The response is over', 'AbortError')

export const lifetime: MiddlewareHandler<Env> = async (c, next) => {
  const controller = new AbortController()
  const { incoming: { socket }, outgoing } = c.env
  const end = (): void => {
    socket.off('close', end)
    controller.abort(RESPONSE_OVER)
  }
  outgoing.once('close', end)
  // A pipelined response that is still waiting its turn never hears that its socket has closed.
  socket.setMaxListeners(0).once('close', end)
  c.set('signal', controller.signal)
  c.header('X-Content-Type-Options', 'nosniff')
  await next()
}

export function createApp (api: Api, hostName: string): App {
  const app: App = new Hono()
  app.use(lifetime)
  app.use('/api/*', guardApi(api.token, hostName))
  for (const add of [...ROUTES, ...api.routes]) add(app, api)

  app.get('/ipfs/*', () => { throw new Refusal(404, api.serveUrl === undefined ? 'Only a daemon with --serve gives files, on a port of its own.' : `Files are at ${api.serveUrl}.`) })
  app.notFound(() => { throw new Refusal(404, 'There is no such route. If a command sent this, restart the daemon, so that both are of one release.') })
  app.onError((error, c) => {
    c.header('Cache-Control', 'no-store')
    if (statusOf(error) === 401) c.header('WWW-Authenticate', 'Bearer')
    if (statusOf(error) === 429) c.header('Retry-After', '1')
    return c.json({ error: reportOf(error) }, statusOf(error))
  })
  return app
}
