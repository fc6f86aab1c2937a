import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { reasonOf } from '../errors.ts'
import { formatHostPort } from '../input/host-port.ts'
import type { HostPort } from '../input/host-port.ts'
import type { Endpoint } from '../repo/endpoint.ts'
import { createApp } from './app.ts'
import type { ApiInit } from './context.ts'

const MAX_CONNECTIONS = 4096
const HEADERS_MS = 20_000
/** A socket that carries nothing for this long is closed. Streamed answers send a line more often. */
const IDLE_MS = 120_000

const LOOPBACK_OF = new Map([['0.0.0.0', '127.0.0.1'], ['::', '::1']])

export interface ApiServer extends Endpoint {
  close(): Promise<void>
}

export async function serveApi (address: HostPort, init: ApiInit): Promise<ApiServer> {
  // There is no limit on a whole request: a list of a million keys uploads for as long as it takes to provide.
  const server = createServer({ requestTimeout: 0, headersTimeout: HEADERS_MS }).setTimeout(IDLE_MS)
  server.maxConnections = MAX_CONNECTIONS
  try {
    await once(server.listen(address), 'listening')
  } catch (error) {
    throw new Error(`Cannot serve HTTP on ${formatHostPort(address)}: ${reasonOf(error)}. Choose another address with --api; port 0 picks a free one.`)
  }

  const bound = server.address() as AddressInfo
  const url = `http://${formatHostPort({ host: LOOPBACK_OF.get(bound.address) ?? bound.address, port: bound.port })}`
  const token = randomBytes(32).toString('base64url')
  const listener = getRequestListener(createApp({ ...init, url, token }, address.host).fetch)
  server.on('request', (request, response) => { void listener(request, response) })

  return {
    url,
    token,
    async close () {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    }
  }
}
