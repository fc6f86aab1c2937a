import type { HttpBindings } from '@hono/node-server'
import type { Context, Hono } from 'hono'
import type { ShingleNode } from '../node.ts'
import type { Pinner } from '../pins/pinner.ts'

export interface Env {
  Bindings: HttpBindings
  /** `signal` aborts when the response is over, the caller leaves, or the server closes. */
  Variables: { signal: AbortSignal }
}

export type App = Hono<Env>
export type RequestContext = Context<Env>

/** Adds a group of routes. Those under `/api/` get its guards. */
export type Routes = (app: App, api: Api) => void

export interface ApiInit {
  /** A function, because the demo changes nodes when the one that it shows is crashed. */
  node(): ShingleNode
  protocol: string
  /** Whether being alone is a fault. The first node of a network is healthy alone. */
  expectsPeers(): boolean
  /** Requests that need the network wait for this. */
  contacted?: Promise<void>
  onDrained?(): Promise<void>
  /** These three are for a node with a block store. */
  pinner?: Pinner
  pinningToken?(): Promise<string | undefined>
  serveUrl?: string
  demo?: true
  routes: Routes[]
}

export interface Api extends ApiInit {
  url: string
  token: string
}
