import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response'
import { reasonOf } from '../errors.ts'
import { formatHostPort } from '../input/host-port.ts'
import type { HostPort } from '../input/host-port.ts'
import type { Endpoint } from '../repo/endpoint.ts'
import { createApp } from './app.ts'
import type { ApiInit, App } from './context.ts'

const MAX_CONNECTIONS = 4096
const HEADERS_MS = 20_000
/** A socket that carries nothing for this long is closed. Streamed answers send a line more often. */
const IDLE_MS = 120_000

const LOOPBACK_OF = new Map([['0.0.0.0', '127.0.0.1'], ['::', '::1']])

export interface Listening {
  url: string
  close(): Promise<void>
}

export type ApiServer = Listening & Endpoint

export async function serveApi (address: HostPort, init: ApiInit): Promise<ApiServer> {
  const token = randomBytes(32).toString('base64url')
  return { token, ...await listen(address, '--api', url => createApp({ ...init, url, token }, address.host)) }
}

/** `flag` is the setting that gave the address. */
export async function listen (address: HostPort, flag: string, appAt: (url: string) => App): Promise<Listening> {
  // There is no limit on a whole request: a list of a million keys uploads for as long as it takes to provide.
  const server = createServer({ requestTimeout: 0, headersTimeout: HEADERS_MS }).setTimeout(IDLE_MS)
  server.maxConnections = MAX_CONNECTIONS
  try {
    await once(server.listen(address), 'listening')
  } catch (error) {
    throw new Error(`Cannot serve HTTP on ${formatHostPort(address)}: ${reasonOf(error)}. Choose another address with ${flag}; port 0 picks a free one.`)
  }

  const bound = server.address() as AddressInfo
  const url = `http://${formatHostPort({ host: LOOPBACK_OF.get(bound.address) ?? bound.address, port: bound.port })}`
  const app = appAt(url)
  const listener = getRequestListener(async (request, env) => {
    const response = await app.fetch(request, env)
    return env.outgoing.headersSent ? RESPONSE_ALREADY_SENT : response
  })
  server.on('request', (request, response) => { void listener(request, response) })

  return {
    url,
    async close () {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    }
  }
}
